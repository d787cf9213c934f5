"""Real VXLAN devices, one namespace for each leaf, are read and then put on the planned groups."""

import json
import os
import re
import subprocess

import pytest

import aggcast
from tests.aggcast.wires import need_namespaces

pytestmark = pytest.mark.slow

# leaf1 comes to more groups than the 20 that Linux lets a socket join by default.
SEGMENTS = {
    100 + n: ["leaf1", *(f"leaf{bit + 2}" for bit in range(5) if n >> bit & 1)] for n in range(24)
}
DOWN = 101


def shell(namespace, script):
    command = ["ip", "netns", "exec", namespace, "sh", "-e"]
    done = subprocess.run(command, input=script, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.fixture
def leaves():
    need_namespaces()
    namespaces = {f"leaf{n}": f"pool-{os.getpid()}-{n}" for n in range(1, 7)}
    try:
        for leaf, namespace in namespaces.items():
            subprocess.run(["ip", "netns", "add", namespace], check=True)
            lines = ["ip link add up0 type veth peer name far0", "ip link set up0 up"]
            for vni in (vni for vni, on in SEGMENTS.items() if leaf in on):
                vxlan = f"vxlan id {vni} group 239.1.1.{vni % 4} dev up0 dstport 4789"
                lines.append(
                    f"ip link add 'v;{vni}' {'down' if vni == DOWN else 'up'} type {vxlan}"
                )
            shell(namespace, "\n".join(lines))
        yield namespaces
    finally:
        for namespace in namespaces.values():
            subprocess.run(["ip", "netns", "delete", namespace], check=False)


@pytest.mark.parametrize("given", ["saved", "table.csv"])
def test_the_linux_lines_put_real_devices_on_the_planned_groups(leaves, tmp_path, given):
    (tmp_path / "saved").mkdir()
    for leaf, namespace in leaves.items():
        (tmp_path / "saved" / leaf).write_text(shell(namespace, "ip -d -j link show type vxlan"))
    rows = (f"{vni},{'|'.join(on)},239.1.1.{vni % 4}\n" for vni, on in SEGMENTS.items())
    (tmp_path / "table.csv").write_text("".join(["vni,leaves,group\n", *rows]))

    plan = aggcast.pool(
        tmp_path / given, "239.1.1.0/27", config="linux", config_dir=tmp_path / "sh"
    )

    assert (plan.moves, plan.flooding) == (20, 1)
    for leaf, namespace in leaves.items():
        shell(namespace, (tmp_path / "sh" / f"{leaf}.sh").read_text())
        links = json.loads(shell(namespace, "ip -d -j link show type vxlan"))
        devices = {link["linkinfo"]["info_data"]["id"]: link for link in links}
        groups = {vni: link["linkinfo"]["info_data"]["group"] for vni, link in devices.items()}
        assert groups == {vni: plan.map[vni] for vni, on in SEGMENTS.items() if leaf in on}
        assert all(("UP" in link["flags"]) == (vni != DOWN) for vni, link in devices.items())
        joined = re.findall(r"inet +(239\S+)", shell(namespace, "ip maddress show dev up0"))
        assert set(joined) == set(plan.planned.leaves[leaf].groups) - {plan.map[DOWN]}
