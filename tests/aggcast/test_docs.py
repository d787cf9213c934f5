"""The README's and the tutorial's commands work as they are printed, and links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    """Each code block's language, file name and text."""
    return re.findall(r"^```(\w*)(?: title=(\S+))?\n(.*?)^```", page.read_text(), re.S | re.M)


def follow(page, folder):
    """Save the page's files and run its `aggcast` commands, and return what each printed."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = {}
    for language, name, text in blocks(page):
        if name:
            (folder / name).write_text(text)
        for command in re.findall(r"^\$ (aggcast .*)", text, re.M) if language == "console" else ():
            done = subprocess.run(
                command,
                shell=True,
                cwd=folder,
                env={**os.environ, "PATH": path},
                capture_output=True,
                text=True,
                check=False,
            )
            assert done.returncode == 0, f"{command}\n{done.stderr}"
            printed[command] = done.stdout
    return printed


@pytest.mark.slow
@pytest.mark.usefixtures("home")
def test_the_tutorial_does_what_it_says(tmp_path):
    printed = follow(ROOT / "docs/tutorial.md", tmp_path)
    native = printed["aggcast evaluate abilene --scheme native --groups 1000"]
    assert int(re.search(r"fullest table +(\d+)", native)[1]) > 800
    assert re.search(r"leaks +New York", printed["aggcast group show 232.1.0.2"])
    assert (tmp_path / "plan.png").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("home")
def test_the_readmes_commands_run(tmp_path):
    assert follow(ROOT / "README.md", tmp_path)


@pytest.mark.live
@pytest.mark.usefixtures("home")
def test_the_python_example_runs(capsys):
    exec(blocks(ROOT / "docs/python.md")[0][2], {})
    assert capsys.readouterr().out.split()[1] == "10"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        found = page.parent / target if target else page
        assert found.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", found.read_text(), re.M)
            slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
            assert anchor in slugs
