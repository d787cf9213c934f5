# C types for `udp.py`.

cimport cython
from libc.stdint cimport int64_t

from routerd.data cimport syscalls

cdef Py_ssize_t _MAX_DATAGRAM, _MAX_SEGMENTS


@cython.final
cdef class Path:
    cdef public int64_t peer
    cdef public Py_ssize_t size, refused


@cython.final
cdef class BatchSocket:
    cdef readonly object socket, port, buffer, failure
    cdef readonly Py_ssize_t length, size
    cdef readonly int64_t peer
    cdef object _host, _overflows, _drops
    cdef int _descriptor
    cdef bint _segments

    cpdef bint read(self) except -1

    @cython.locals(part=Py_ssize_t, error=int)
    cpdef Py_ssize_t send(
        self, data, Py_ssize_t at, Py_ssize_t end, Py_ssize_t size, Path path
    ) except -1
