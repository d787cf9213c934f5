"""`make demo` from a fresh clone with cold caches, beside an earlier commit's.

python -m benchmarks.first_run [--against COMMIT] [--target demo|test]

The installer and the compiler share two cores, so wall time means little on a busy machine.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.markdown import table, verdict

CHECKOUT = Path(__file__).parents[1]
GOALS = {"demo": 0.6, "test": 1.0}


def measure(commit, target):
    """Seconds on the clock, and of CPU."""
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder, "clone")
        subprocess.run(["git", "clone", "--quiet", CHECKOUT, clone], check=True)
        subprocess.run(["git", "checkout", "--quiet", commit], cwd=clone, check=True)
        cold = {
            name: f"{folder}/{name}" for name in ("PIP_CACHE_DIR", "UV_CACHE_DIR", "AGGCAST_HOME")
        }
        start, before = time.monotonic(), children_cpu()
        subprocess.run(
            ["make", target], cwd=clone, env=os.environ | cold, stdout=sys.stderr, check=True
        )
        return time.monotonic() - start, children_cpu() - before


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="3659326")
    parser.add_argument("--target", choices=GOALS, default="demo")
    flags = parser.parse_args()
    now, then = (measure(commit, flags.target) for commit in ("HEAD", flags.against))
    rows = [
        (name, f"{old:.0f}", f"{new:.0f}", f"{new / old:.0%}")
        for name, old, new in zip(("Wall time (s)", "CPU time (s)"), then, now, strict=True)
    ]
    table(f"make {flags.target}", ("", flags.against, "HEAD", "Ratio"), rows)
    goal = GOALS[flags.target]
    print(f"\nAt most {goal:.0%} of the wall time: {verdict(now[0] <= goal * then[0])}")
