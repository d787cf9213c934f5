"""Messages to bytes and back. Decoding checks every field against the message's annotations."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import chain, islice
from math import inf
from operator import is_
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import msgpack

from routerd.addresses import GroupAddress
from routerd.control.messages import Config, Message

MAX_MESSAGE_BYTES = 512 * 1024
MAX_TEXT_BYTES = 2048
_IPV6_GROUP = 6
"""The msgpack extension type of an IPv6 group, since msgpack's numbers end at 64 bits."""
_SHORT_BYTES = 64
_BATCH_BYTES = 1250
"""Items are batched to about this size, so that a message seldom needs a second datagram."""

_Reader = Callable[[Sequence[Any]], Sequence[Any]]
"""Checks many values of one type at once, which for a table's rows is several times as fast as
one by one. It returns the very sequence that it was given, unless values had to be converted."""
_Item = TypeVar("_Item")


class MalformedError(ValueError):
    """The bytes are not a message."""


def name_of(message: Message) -> str:
    return type(message).__name__.upper()


def encode(message: Message) -> bytes:
    # Without its last field, a CONFIG can be read by the routers of the first release.
    fields = message[:-1] if type(message) is Config and not message.hashed else message
    packed: bytes = msgpack.packb((name_of(message), *fields), default=_pack_ipv6_group)
    return packed


def _pack_ipv6_group(group: int) -> msgpack.ExtType:
    return msgpack.ExtType(_IPV6_GROUP, group.to_bytes(16))


def _unpack_ipv6_group(kind: int, data: bytes) -> int:
    if kind != _IPV6_GROUP or len(data) != 16 or data[0] != 0xFF:
        raise MalformedError("an extension is not an IPv6 group")
    return int.from_bytes(data)


def decode(data: bytes) -> Message:
    # Hellos are short, and the same time after time.
    return _decode_short(data) if len(data) <= _SHORT_BYTES else _decode(data)


@lru_cache(maxsize=1024)
def _decode_short(data: bytes) -> Message:
    return _decode(data)


def _decode(data: bytes) -> Message:
    try:
        if len(data) > _BATCH_BYTES * 2:
            # msgpack makes room for an array before it reads the items, so first see them there.
            skimmer = msgpack.Unpacker()
            skimmer.feed(data)
            skimmer.skip()
        fields = msgpack.unpackb(
            data,
            use_list=False,
            max_array_len=len(data),
            max_str_len=MAX_TEXT_BYTES,
            max_map_len=0,
            max_bin_len=0,
            max_ext_len=16,
            ext_hook=_unpack_ipv6_group,
        )
    except (ValueError, msgpack.UnpackException) as error:
        raise MalformedError(f"not msgpack within the limits: {error}") from None
    if type(fields) is not tuple or not fields or type(fields[0]) is not str:
        raise MalformedError("not an array that starts with a name")
    if fields[0] not in _READERS:
        raise MalformedError("unknown message")
    if fields[0] == "CONFIG" and len(fields) == len(Config._fields):
        fields += (False,)
    message: Message = _READERS[fields[0]]([fields[1:]])[0]
    return message


def batches(items: Iterable[_Item], size: Callable[[_Item], int]) -> Iterator[tuple[_Item, ...]]:
    """Split items, whose encoded size `size` estimates, into runs that fit a datagram."""
    batch: list[_Item] = []
    room = _BATCH_BYTES
    for item in items:
        needed = size(item)
        if needed > room and batch:
            yield tuple(batch)
            batch, room = [], _BATCH_BYTES
        batch.append(item)
        room -= needed
    if batch:
        yield tuple(batch)


def row_size(row: tuple[int, Any]) -> int:
    """The most bytes that a table row takes: a key, and an entry or a flag."""
    key = 18 if row[0] >> 32 else 5
    return key + (15 + 9 * len(row[1].branches) if isinstance(row[1], tuple) else 2)  # type: ignore[attr-defined]


def _reader(kind: Any) -> _Reader:
    origin, arguments = get_origin(kind), get_args(kind)
    if kind == GroupAddress:
        return _groups
    if origin is Annotated:
        return partial(_whole_numbers, arguments[1])
    if origin is Literal:
        return partial(_words, arguments)
    if origin in (Union, UnionType):
        return partial(_optionals, _reader(next(a for a in arguments if a is not NoneType)))
    if origin is tuple and arguments[-1] is ...:
        return partial(_arrays, _reader(arguments[0]))
    if origin is tuple:
        return partial(_records, tuple, [_reader(argument) for argument in arguments])
    if issubclass(kind, tuple):
        hints = get_type_hints(kind, include_extras=True).values()
        return partial(_records, kind, [_reader(hint) for hint in hints])
    if kind is int:
        return partial(_whole_numbers, inf)
    return _amounts if kind is float else partial(_of, {kind})


def _of(kinds: set[type], values: Sequence[Any]) -> Sequence[Any]:
    if not kinds.issuperset(map(type, values)):
        raise MalformedError("a field has the wrong type")
    return values


def _whole_numbers(bound: float, values: Sequence[Any]) -> Sequence[Any]:
    if _of({int}, values) and not 0 <= min(values) <= max(values) < bound:
        raise MalformedError("a number is out of its range")
    return values


def _groups(values: Sequence[Any]) -> Sequence[Any]:
    wide = _whole_numbers(inf, values) and max(values) >> 32
    if wide and any(value >> 32 and value >> 120 != 0xFF for value in values):
        raise MalformedError("a number is out of its range")
    return values


def _amounts(values: Sequence[Any]) -> Sequence[Any]:
    if not all(0 <= value < inf for value in _of({int, float}, values)):
        raise MalformedError("a number is out of its range")
    return values


def _words(known: tuple[str, ...], values: Sequence[Any]) -> Sequence[Any]:
    if not all(value in known for value in values):
        raise MalformedError("a word is unknown")
    return values


def _optionals(read: _Reader, values: Sequence[Any]) -> Sequence[Any]:
    given = iter(read([value for value in values if value is not None]))
    return [None if value is None else next(given) for value in values]


def _arrays(read: _Reader, values: Sequence[Any]) -> Sequence[Any]:
    items = list(chain.from_iterable(_of({tuple}, values)))
    if not items or (converted := read(items)) is items:
        return values
    rest = iter(converted)
    return [tuple(islice(rest, len(value))) for value in values]


def _records(kind: type, readers: list[_Reader], values: Sequence[Any]) -> Sequence[Any]:
    if not values:
        return values
    if set(map(len, _of({tuple}, values))) != {len(readers)}:
        raise MalformedError("an array has the wrong length")
    columns = list(zip(*values, strict=True))
    converted = [read(column) for read, column in zip(readers, columns, strict=True)]
    if kind is tuple and all(map(is_, converted, columns)):
        return values
    return [tuple.__new__(kind, fields) for fields in zip(*converted, strict=True)]


_READERS = {kind.__name__.upper(): _reader(kind) for kind in get_args(Message)}
MESSAGE_NAMES = tuple(_READERS)
