# C types for `covers.py`.

cimport cython
from libc.stdint cimport int64_t, uint64_t

from manager.schemes.subtree.search cimport words
from manager.schemes.subtree.search.senders cimport EntryIndex, TreeSender

cdef int64_t _MEMBER
cdef int _LISTED

cdef class Matcher:
    cdef public EntryIndex index
    cdef double _stretch
    cdef double[:, ::1] _distance
    cdef int[:, ::1] _price
    cdef double[::1] _limit
    cdef int[::1] _sorted
    cdef int64_t[::1] _tunnel, _savings
    cdef uint64_t[::1] _claims
    @cython.locals(cost=int64_t, entry=TreeSender)
    cpdef int64_t cost(self, TreeSender sender, tuple cover)
    @cython.locals(i=int, total=int64_t)
    cdef inline int64_t _open(self, TreeSender sender) noexcept
    @cython.locals(i=int)
    cdef inline void _close(self, TreeSender sender) noexcept
    @cython.locals(i=int, total=int64_t)
    cdef inline int64_t _replaced(self, TreeSender entry) noexcept
    @cython.locals(cost=int64_t)
    cdef inline int64_t _saving(self, TreeSender sender, TreeSender entry) noexcept
    @cython.locals(i=int, place=int, router=int, beyond=int,
        farthest=double, first_leg=double, stretch=double, routers=cython.p_int)
    cdef void _match(self, TreeSender sender)
    @cython.locals(i=int, beyond=int, member=int)
    cdef inline void _sort_members(self, TreeSender sender, int router, double first_leg) noexcept
    @cython.locals(i=int, place=int, blocks=cython.p_int, index=EntryIndex, row=int, block=int,
        ones=uint64_t, twos=uint64_t, fours=uint64_t, enough=uint64_t, word=uint64_t, entry=TreeSender, replaced=int64_t, approach=int)
    cdef void _match_at(self, TreeSender sender, int router, int beyond)
    cdef void _offer(self, TreeSender sender, TreeSender entry, int64_t saving, int64_t replaced)
    @cython.locals(i=int)
    cdef inline void _claim(self, TreeSender entry, uint64_t word) noexcept
    @cython.locals(i=int, word=uint64_t)
    cdef inline uint64_t _clashes(self, TreeSender entry) noexcept
    @cython.locals(i=int)
    cdef inline void _unclaim(self, TreeSender entry) noexcept

cdef class Coverer(Matcher):
    cdef readonly int64_t found
    cdef int _kept, _listed
    cdef double _share
    cdef public double expected
    cdef TreeSender _without
    cdef double[::1] _merits
    cdef int[::1] _slots
    cdef int64_t[::1] _values
    cdef uint64_t[::1] _fitting, _packs
    @cython.locals(tunnels=int64_t, saved=int64_t, saving=int64_t, entry=TreeSender, best=int, i=int, pack=uint64_t)
    cpdef tuple cover(self, TreeSender sender, TreeSender without=*, double rate=*)
    @cython.locals(merit=double, place=int, i=int)
    cdef void _offer(self, TreeSender sender, TreeSender entry, int64_t saving, int64_t replaced)
    @cython.locals(i=int, start=int, best=int, entry=TreeSender, value=int64_t, listed=uint64_t, pack=uint64_t, free=uint64_t)
    cdef int _pack(self, TreeSender sender)
    @cython.locals(i=int, best=int64_t)
    cdef int64_t _best_without(self, int place) noexcept

cdef class Appraiser(Matcher):
    cpdef survey(self, TreeSender sender)
    @cython.locals(total=double, sender=TreeSender, clashes=uint64_t, gain=int64_t, i=int)
    cpdef double gain(self, TreeSender entry, bint take=*)
    @cython.locals(gain=int64_t)
    cdef void _offer(self, TreeSender sender, TreeSender entry, int64_t saving, int64_t replaced)
    @cython.locals(i=int, saving=int64_t)
    cdef void _open_cover(self, TreeSender sender)
    @cython.locals(entry=TreeSender)
    cdef void _close_cover(self, TreeSender sender)
    @cython.locals(lost=int64_t)
    cdef inline int64_t _lost(self, uint64_t clashes) noexcept
