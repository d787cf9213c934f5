# C types for `alarm.py`.

cimport cython
from libc.stdint cimport int64_t

from routerd.data cimport syscalls

cdef double _NEVER, _LONGEST


@cython.final
cdef class Alarm:
    cdef object _ring, _loop, _handle
    cdef double _when
    cdef bint _ringing
    cdef int _timer

    cpdef set(self, double when)

    @cython.locals(now=double, when=double, nanoseconds=int64_t)
    cdef _arm(self)
