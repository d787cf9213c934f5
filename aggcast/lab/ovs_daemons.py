"""Private Open vSwitch daemons: their files are in one folder, and they see one namespace."""

import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from aggcast.lab.errors import LabError
from routerd.hosts.namespace import inside
from routerd.switch.tools import OvsFolder, find

DAEMONS = ("ovsdb-server", "ovs-vswitchd")
"""In the order in which they start."""

_NICENESS = -10
"""As Open vSwitch's own start-up script gives it. A switch that waits for the CPU drops frames."""


def datapath_type() -> str:
    """The kernel's datapath where its module is loaded, and else the one in userspace."""
    return "system" if Path("/sys/module/openvswitch").exists() else "netdev"


def start_daemon(ovs: OvsFolder, daemon: str, namespace: str) -> int:
    """Start one of `DAEMONS`, and return its process id once it is ready."""
    database, pid_file = ovs.path / "conf.db", ovs.path / f"{daemon}.pid"
    ovs.path.mkdir(mode=0o700, exist_ok=True)
    if not database.exists():
        run_tool(ovs, ["ovsdb-tool", "create", str(database)])
    if daemon == "ovsdb-server":
        own = [str(database), f"--remote=punix:{ovs.database_socket}"]
    else:
        own = [f"unix:{ovs.database_socket}"]
    files = [f"--pidfile={pid_file}", f"--unixctl={ovs.control_socket(daemon)}"]
    logging = [f"--log-file={ovs.path / daemon}.log", "-vsyslog:off", "-vconsole:err"]
    # Each change of a bridge's flows would else add a line to the log, for as long as it runs.
    logging += ["-vconnmgr:file:warn"] * (daemon == "ovs-vswitchd")
    with inside(namespace):
        niced = ["nice", f"--adjustment={_NICENESS}", find(daemon) or daemon]
        run_tool(ovs, [*niced, *own, *files, *logging, "--detach", "--no-chdir"])
    pid = int(pid_file.read_text())
    with suppress(OSError):  # Linux may share the CPU among sessions first, and it has its own
        Path(f"/proc/{pid}/autogroup").write_text(str(_NICENESS))
    return pid


def run_tool(ovs: OvsFolder, command: Sequence[str]) -> str:
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        cwd=ovs.path,
        env=ovs.environment,
        check=False,
    )
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2] or f"exit status {done.returncode}"
        raise LabError(f"Open vSwitch failed: {reason}")
    return done.stdout
