# C types for `senders.py`.

cimport cython
from cpython.array cimport array
from libc.stdint cimport int64_t, uint64_t

from manager.schemes.subtree.search cimport words

cdef class TreeSender:
    cdef readonly int router, size, slot
    cdef readonly bint is_entry
    cdef int *members
    cdef public int64_t cost
    cdef public double rate, regret
    cdef public tuple cover
    cdef public list users
    cdef readonly object egresses
    cdef object _array
    @cython.locals(entry=TreeSender)
    cpdef add_rate(self, double more)
    @cython.locals(entry=TreeSender)
    cpdef switch(self, tuple cover)
    @cython.locals(entry=TreeSender)
    cpdef enlist(self)

@cython.final
cdef class EntryIndex:
    cdef list slots
    cdef int64_t _dearest_tunnel
    cdef uint64_t[:, ::1] reaching
    cdef array routers
    cdef dict blocks, _free
    cpdef add(self, TreeSender entry)
    cpdef remove(self, TreeSender entry)
    @cython.locals(i=int, block=int, row=int, least=int64_t, starts=int, word=uint64_t)
    cdef _flip(self, TreeSender entry)
