"""The payload sizes of a stream of probes: one size, or the simple IMIX."""

from typing import Literal

PacketSize = int | Literal["imix"]
"""As users give it."""

IMIX = 0xFFFF
"""Stands for the mix in `Stream.packet_size`. No payload is that long."""
_IMIX_SIZES = (64, 576, 64, 64, 576, 64, 1500, 64, 576, 64, 64, 576)
"""7:4:1, interleaved."""


def size_code(size: PacketSize) -> int:
    """The value for `Stream.packet_size`."""
    return IMIX if size == "imix" else size


def size_setting(code: int) -> PacketSize:
    return "imix" if code == IMIX else code


def payload_sizes(code: int) -> tuple[int, ...]:
    """The sizes that a source sends in turn."""
    return _IMIX_SIZES if code == IMIX else (code,)


def mean_size(code: int) -> float:
    sizes = payload_sizes(code)
    return sum(sizes) / len(sizes)
