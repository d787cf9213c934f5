"""Machine words, for the inner loops. `words.pxd` has the same functions for the compiled ones."""

from array import array


def bit(position: int) -> int:
    return 1 << position


def lowest(word: int) -> int:
    """The position of the lowest bit that is set."""
    return (word & -word).bit_length() - 1


def items(numbers: "array[int]") -> "array[int]":
    """Compiled, this is a pointer into the array, which the caller must keep."""
    return numbers
