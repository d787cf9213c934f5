# C types for `pacer.py`.

cimport cython

from routerd.data cimport syscalls
from routerd.data.alarm cimport Alarm
from routerd.data.forwarder cimport Forwarder
from routerd.data.source cimport Source

cdef double _TURN, _NEVER, _PUNCTUAL, _REST, _MAX_REST


@cython.final
cdef class Pacer:
    cdef readonly list sources
    cdef Forwarder _forwarder
    cdef Alarm _alarm
    cdef Py_ssize_t _next
    cdef double _due, _lateness

    cpdef changed(self, Source source)

    @cython.locals(start=double, now=double, due=double, source=Source)
    cpdef run(self)

    @cython.locals(source=Source)
    cdef bint _step(self, double start, double now) except -1
