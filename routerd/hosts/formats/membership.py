"""What IGMP and MLD messages say, and the layouts that IGMPv3 and MLDv2 share.

Versions are numbered as IGMP's: MLDv1 is 2, and MLDv2 is 3.
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from routerd.hosts.formats.header import BadPacketError

_RECORD = struct.Struct("!BBH")
_QUERY_TAIL = struct.Struct("!BBH")
_SUPPRESS = 0x08


class RecordType(IntEnum):
    """RFC 3376 §4.2.12."""

    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class GroupRecord(NamedTuple):
    """What a host says about one group."""

    change: RecordType
    group: int
    sources: frozenset[int]
    version: int = 3
    """Lower if it shows that an older host is a member."""


class MembershipQuery(NamedTuple):
    """A router's question about one group, or about all."""

    group: int
    """0 asks about every group."""
    sources: tuple[int, ...]
    response_time: float
    suppress: bool = False
    """Other routers leave their timers alone."""
    robustness: int = 0
    interval: float = 0
    version: int = 3


class RouterSolicitation(NamedTuple):
    """A snooping switch asks multicast routers to advertise themselves (RFC 4286 §4)."""


Heard = MembershipQuery | RouterSolicitation | list[GroupRecord]
"""A message of a type that we do not know is a report with no records."""


def read_records(body: bytes, width: int) -> list[GroupRecord]:
    """Of a report whose addresses have `width` bytes. Records of unknown types are skipped."""
    records, at = [], 8
    for _ in range(read_numbers(body, 6, 1, 2)[0]):
        if at + _RECORD.size > len(body):
            raise BadPacketError("malformed")
        kind, extra_words, listed = _RECORD.unpack_from(body, at)
        group, *sources = read_numbers(body, at + _RECORD.size, 1 + listed, width)
        at += _RECORD.size + width * (1 + listed) + 4 * extra_words
        if RecordType.IS_INCLUDE <= kind <= RecordType.BLOCK:
            records.append(GroupRecord(RecordType(kind), group, frozenset(sources)))
    if at > len(body):
        raise BadPacketError("malformed")
    return records


def read_query(tail: bytes, group: int, response_time: float, width: int) -> MembershipQuery:
    """`tail` is what follows the group in a query of the latest version."""
    if len(tail) < _QUERY_TAIL.size:
        raise BadPacketError("malformed")
    flags, code, count = _QUERY_TAIL.unpack_from(tail)
    sources = tuple(read_numbers(tail, _QUERY_TAIL.size, count, width))
    suppress = bool(flags & _SUPPRESS)
    return MembershipQuery(group, sources, response_time, suppress, flags & 7, from_code(code))


def query_tails(query: MembershipQuery, width: int, most_sources: int) -> list[bytes]:
    """What follows the group in each of the messages that a query takes."""
    if query.version < 3:
        return [b""]
    flags, code = _SUPPRESS * query.suppress | query.robustness, to_code(round(query.interval))
    starts = range(0, len(query.sources) or 1, most_sources)
    return [
        _QUERY_TAIL.pack(flags, code, len(part)) + b"".join(s.to_bytes(width) for s in part)
        for part in (query.sources[at : at + most_sources] for at in starts)
    ]


def read_numbers(body: bytes, at: int, count: int, width: int) -> list[int]:
    end = at + count * width
    if end > len(body):
        raise BadPacketError("malformed")
    return [int.from_bytes(body[start : start + width]) for start in range(at, end, width)]


def from_code(code: int, mantissa_bits: int = 4) -> int:
    """A code with its top bit set is a floating-point number (RFC 3376 §4.1.1, RFC 3810 §5.1.3)."""
    one = 1 << mantissa_bits
    return code if code < 8 * one else (code % one | one) << (code // one & 7) + 3


def to_code(value: int, mantissa_bits: int = 4) -> int:
    one, exponent = 1 << mantissa_bits, value.bit_length() - mantissa_bits - 4
    return value if value < 8 * one else (8 | exponent) * one | (value >> exponent + 3) % one
