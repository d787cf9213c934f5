"""The README's `plan`, beside another installation of aggcast such as an earlier release.

python -m benchmarks.plan /path/to/other/venv/bin/python [GROUPS]
"""

import json
import resource
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

from benchmarks.markdown import table


def measure(python: str, groups: str) -> tuple[float, float, str]:
    """Elapsed seconds, CPU seconds with all workers, and the capacities found."""
    command = [python, "-P", "-m", "aggcast", "plan", "abilene", "--attach-edges", "--seed=1"]
    started, used = time.monotonic(), _children_cpu()
    with TemporaryDirectory() as folder:
        flags = [f"--groups={groups}", "--json", "--plot=plan.png"]
        output = subprocess.check_output([*command, *flags], cwd=folder)
    found = [f"{row['scheme']} {row['capacity']}" for row in json.loads(output)["results"]]
    return time.monotonic() - started, _children_cpu() - used, ", ".join(found)


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(other: str, groups: str = "5000") -> None:
    theirs, ours = (measure(python, groups) for python in (other, sys.executable))
    rows = [
        [name, f"{elapsed:.1f}", f"{cpu:.1f}", found]
        for name, (elapsed, cpu, found) in (("other", theirs), ("this", ours))
    ]
    rows.append(["ratio", f"{ours[0] / theirs[0]:.2f}", f"{ours[1] / theirs[1]:.2f}", ""])
    table("plan", ["Version", "Elapsed, s", "CPU, s", "Capacities"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
