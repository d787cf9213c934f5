"""The search for better tables. It works on a copy of them, in short steps.

Objective: the least traffic, which is the sum over all flows of the rate times the links that a
packet crosses, with no table over its capacity. A flow is one source of a group. Under `--paths
least-loaded` or `--max-utilisation`, each link counts by a price that rises with its load.

Flows and entries are both *senders*: a router that must reach some egresses. A sender has a
*cover*, a set of entries with no egress in common, and tunnels to the egresses that it leaves out.
Each round (`rounds`) has four steps:

1. Propose new entries, from what the senders lack (`proposals`).
2. Overfill each table with the proposals that gain most.
3. Find each sender's best cover among the entries that there are now (`covers`).
4. Prune each table back to its capacity, dropping the entries that are missed least.

`covers` and `senders` are compiled where there is a C compiler, and give the same result without.
"""

from collections.abc import Generator
from pathlib import Path
from typing import TypeVar

from routerd.data.compiled import search_path

_built = search_path(Path(__file__).parent)
__path__[:0] = _built
COMPILED = bool(_built)

_Result = TypeVar("_Result")
Steps = Generator[int, None, _Result]
"""Work that pauses often. At each pause it estimates, with no clock, the microseconds it took."""
