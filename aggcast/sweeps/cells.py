"""A cell: one measurement that any process on any machine can make."""

import json
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from itertools import product
from typing import Any, NamedTuple

Row = Mapping[str, Any]
"""Column → a number, a text, a truth value or None."""


class Input(NamedTuple):
    """A network or workload that was read once, and travels with the cells that need it."""

    digest: str
    pickled: bytes

    @classmethod
    def of(cls, value: object) -> "Input":
        # Equal values may pickle differently, but they print alike.
        return cls(sha256(repr(value).encode()).hexdigest(), pickle.dumps(value))


@dataclass(frozen=True)
class Cell:
    """`measure` depends on nothing but its keyword arguments: the settings, and the inputs.

    An input takes the place of the setting of the same name, which only says where it came from.
    """

    measure: Callable[..., Iterable[Row]]
    """A module's own function, so that another process can import it. It gives a row or several."""
    settings: Row
    inputs: Mapping[str, Input] = field(default_factory=dict)
    live: bool = False

    def key(self, versions: Mapping[str, str]) -> str:
        """Changes whenever the result might."""
        digests = {name: given.digest for name, given in self.inputs.items()}
        function = self.measure.__module__, self.measure.__qualname__
        identity = json.dumps([function, self.settings, digests, versions], sort_keys=True)
        return sha256(identity.encode()).hexdigest()


class CellResult(NamedTuple):
    """What a cell measured, or why it failed."""

    figures: Sequence[Row] = ()
    error: str | None = None


def combinations(**axes: Iterable[object]) -> Iterator[dict[str, Any]]:
    """Every way to take one value for each name. The last name changes fastest."""
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))
