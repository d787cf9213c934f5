# `words.py` in C, inlined into the compiled loops.

from cpython.array cimport array
from libc.stdint cimport uint64_t

cdef extern from *:
    int lowest "__builtin_ctzll"(uint64_t) noexcept

cdef inline uint64_t bit(int position) noexcept:
    return <uint64_t>1 << position

cdef inline int *items(object numbers) noexcept:
    return (<array>numbers).data.as_ints
