# C types for `source.py`.

cimport cython
from libc.stdint cimport int64_t

from routerd.data.forwarder cimport Forwarder

cdef double _TICKS, _MAX_LAG
cdef int _STEP, _BURST


@cython.final
@cython.no_gc
cdef class Flow:
    cdef readonly object group
    cdef readonly double interval, due
    cdef readonly int64_t sent, tick
    cdef readonly Py_ssize_t turn


@cython.final
cdef class Source:
    cdef readonly int64_t sent, behind
    cdef public double started
    cdef Forwarder _forwarder
    cdef object _stream, _tables, _bits, _retired, _folded
    cdef int _id
    cdef int64_t _count
    cdef double _end, _phase
    cdef bint _running
    cdef dict _flows, _slots
    cdef list _packets, _unseen, _ticks, _ready

    @cython.locals(tick=double)
    cpdef double next_due(self) except? -1

    @cython.locals(limit=int64_t, flow=Flow)
    cpdef step(self, double now, int64_t wall)

    @cython.locals(latest=double, overdue=double, skipped=int64_t)
    cdef _send(self, Flow flow, double now, int64_t wall, int64_t limit)

    @cython.locals(slot=list)
    cdef _schedule(self, Flow flow, double when)

    cdef _retire(self, Flow flow)
