# C types for `links.py`.

cimport cython
from libc.stdint cimport int64_t

from routerd.data.forwarder cimport Forwarder
from routerd.data.framing cimport Batch, Deframer, Framer
from routerd.data.line cimport Line
from routerd.data.udp cimport BatchSocket

cdef double _TURN, _NEVER, _SILENCE


@cython.final
cdef class _Link:
    cdef readonly Line line
    cdef readonly Framer framer
    cdef readonly Deframer deframer
    cdef readonly object settings, address
    cdef readonly str fault
    cdef readonly bint impaired
    cdef readonly int64_t packets_sent, bytes_sent, packets_received, bytes_received
    cdef readonly int64_t packets_offered, bytes_offered


@cython.final
cdef class Links:
    cdef public object tap
    cdef BatchSocket _socket
    cdef Batch _arrived, _due, _scratch
    cdef object _rng, _wake, _spare, _overflows, _overflowed_at, _counted_at
    cdef dict _drops, _links, _by_address, _holding
    cdef double _last_read

    @cython.locals(now=double, quiet=bint, length=Py_ssize_t, size=Py_ssize_t)
    cpdef read(self, Forwarder forwarder)

    @cython.locals(link=_Link, now=double)
    cpdef send(self, neighbour, Batch batch)

    @cython.locals(link=_Link, now=double, deadline=double, due=double)
    cpdef release(self)

    @cython.locals(link=_Link, batch=Batch)
    cdef bint _admit(self, Py_ssize_t length, Py_ssize_t size, address) except -1

    cdef bint _release_some(self, _Link link, double now) except -1

    @cython.locals(size=Py_ssize_t, sent=Py_ssize_t, unsent=Py_ssize_t)
    cdef _transmit(self, _Link link, Batch batch)
