"""The causes of overload that a user can mend: small socket buffers, and no compiler."""

from pathlib import Path
from typing import TYPE_CHECKING

from routerd.data import COMPILED

if TYPE_CHECKING:
    from manager.live.delivery import Delivery

NOT_COMPILED = (
    "the packet path is not compiled, so routers run several times slower; installing aggcast "
    "compiles it if there is a C compiler with Python's headers, and AGGCAST_PURE_PYTHON is unset"
)

_RMEM_MAX = Path("/proc/sys/net/core/rmem_max")
_ENOUGH = 4 << 20


def advice(delivery: "Delivery") -> str:
    """For a lab on this machine. Empty unless it was overloaded, and something might help."""
    slow = NOT_COMPILED if delivery.overloaded and not COMPILED else ""
    return "; also, ".join(filter(None, (slow, _small_buffers(delivery))))


def _small_buffers(delivery: "Delivery") -> str:
    if not (delivery.overloaded and delivery.drops.get("overload")):
        return ""
    try:
        limit = int(_RMEM_MAX.read_text())
    except OSError:
        return ""
    if limit >= _ENOUGH:
        return ""
    return (
        f"packets overflowed socket buffers, which this machine limits to {limit >> 10:,} KiB; "
        "`sysctl -w net.core.rmem_max=16777216` raises that for labs started afterwards"
    )
