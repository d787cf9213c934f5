# C types for `udp.py`.

cimport cython

from routerd.data cimport syscalls

cdef Py_ssize_t _MAX_DATAGRAM, _MAX_SEGMENTS


@cython.final
cdef class BatchSocket:
    cdef readonly object socket, port, buffer, failure
    cdef object _host, _overflows
    cdef dict _drops, _refused, _sizes
    cdef bint _segments

    cpdef tuple receive(self)

    @cython.locals(length=Py_ssize_t, singly=bint, at=Py_ssize_t, part=Py_ssize_t, error=int)
    cpdef Py_ssize_t send(self, data, Py_ssize_t size, address) except -1

    cpdef Py_ssize_t datagram_size(self, address) except -1
