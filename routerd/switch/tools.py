"""Open vSwitch's own tools, aimed at private daemons.

Every command names its socket in the daemons' folder, so none can reach a system-wide switch.
"""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

PROGRAMS = ("ovsdb-tool", "ovsdb-server", "ovs-vswitchd", "ovs-vsctl", "ovs-ofctl", "ovs-appctl")

_PATIENCE = "--timeout=60"
_SYSTEM_PATH = ("/usr/local/sbin", "/usr/sbin", "/sbin")


def find(program: str) -> str | None:
    """Debian keeps the daemons in sbin, which root's PATH does not always have."""
    return shutil.which(program, path=os.pathsep.join([*os.get_exec_path(), *_SYSTEM_PATH]))


@dataclass(frozen=True)
class OvsFolder:
    """Where one database server and one switch daemon keep their sockets and files."""

    path: Path

    @property
    def environment(self) -> dict[str, str]:
        places = ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR")
        return {**os.environ, **dict.fromkeys(places, str(self.path))}

    @property
    def database_socket(self) -> Path:
        return self.path / "db.sock"

    def control_socket(self, daemon: str) -> Path:
        return self.path / f"{daemon}.ctl"

    def bridge_socket(self, bridge: str) -> Path:
        return self.path / f"{bridge}.mgmt"

    def vsctl(self, *arguments: str) -> list[str]:
        return ["ovs-vsctl", _PATIENCE, f"--db=unix:{self.database_socket}", *arguments]

    def ofctl(self, command: str, bridge: str, *arguments: str) -> list[str]:
        target = f"unix:{self.bridge_socket(bridge)}"
        return ["ovs-ofctl", _PATIENCE, "-OOpenFlow15", "--no-names", command, target, *arguments]

    def appctl(self, *arguments: str, daemon: str = "ovs-vswitchd") -> list[str]:
        return ["ovs-appctl", _PATIENCE, f"--target={self.control_socket(daemon)}", *arguments]
