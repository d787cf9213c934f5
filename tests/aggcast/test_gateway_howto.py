"""The commands of docs/applications.md work as they are printed."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from routerd.hosts.ledger import DROP_REASONS
from routerd.hosts.settings import IgmpSettings
from tests.aggcast.wires import need_namespaces
from tests.prerequisites import need_tool

pytestmark = pytest.mark.usefixtures("home")

DOCS = Path(__file__).parents[2] / "docs"
PAGE, LANS = ((DOCS / name).read_text() for name in ("applications.md", "lans.md"))
GATEWAY, HOSTS, CAPTURE = re.findall(r"^```sh\n(.*?)^```", PAGE, re.S | re.M)


def run(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (folder / "output").open("w+") as output:
        shell = ["bash", "-ec", script]
        subprocess.run(
            shell, cwd=folder, env=os.environ | {"PATH": path}, stdout=output, check=True
        )
        output.seek(0)
        return output.read()


@pytest.mark.live
@pytest.mark.slow
def test_the_gateway_example(tmp_path):
    assert "\nhello\nworld\n" in run(GATEWAY, tmp_path)


@pytest.mark.live
@pytest.mark.slow
def test_the_iperf_example(tmp_path):
    need_namespaces()
    need_tool("iperf", "ping")
    printed = run(HOSTS, tmp_path)
    assert re.search(r" 0/ *\d+ \(0%\)", printed)
    assert "from 10.0.9.2: icmp_seq=2 ttl=63" in printed


@pytest.mark.live
@pytest.mark.slow
def test_the_capture_example(tmp_path):
    need_tool("tshark")
    printed = run(CAPTURE, tmp_path)
    assert "BRANCH request=" in printed
    assert printed.count("DATA (probe) 232.1.0.1") == 2


@pytest.mark.live
@pytest.mark.slow
def test_the_python_example(capsys):
    exec(re.search(r"^```python\n(.*?)^```", PAGE, re.S | re.M)[1], {})
    assert capsys.readouterr().out == "b'hello'\n"


def test_the_page_explains_every_drop_and_setting():
    assert [
        name for name in (*DROP_REASONS, *IgmpSettings._fields) if f"`{name}`" not in LANS
    ] == []
