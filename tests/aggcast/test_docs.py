"""The commands in the README and the docs work as they are shown, and links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMAND = re.compile(r"^\$ (aggcast .*)\n((?:(?!\$ ).*\n)*)", re.M)
VARYING = re.compile(r"aggcast (up|run|ping|trace|links$)")
"""Commands whose figures may differ: ports, packets, delays and labels."""


def blocks(page):
    """Each code block's language, file name and text."""
    return re.findall(r"^```(\w*)(?: title=(\S+))?\n(.*?)^```", page.read_text(), re.S | re.M)


def follow(page, folder):
    """Save the page's files and run its `aggcast` commands.

    Return each command with the output that the page shows for it, and what it printed. It must
    succeed, unless the page shows its error.
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    steps = []
    for language, name, text in blocks(page):
        if name:
            (folder / name).write_text(text)
        for command, shown in COMMAND.findall(text) if language == "console" else ():
            done = subprocess.run(
                command,
                shell=True,
                cwd=folder,
                env={**os.environ, "PATH": path},
                capture_output=True,
                text=True,
                check=False,
            )
            assert bool(done.returncode) == ("error: " in shown), f"{command}\n{done.stderr}"
            steps.append((command, shown, done.stdout + done.stderr))
    return steps


def words(text, figures):
    """Those of a table, wherever the width of a terminal has put them."""
    return set(re.findall(r"[\w.,%]*\w%?" if figures else r"[a-zA-Z_]+", text))


@pytest.mark.slow
@pytest.mark.usefixtures("home")
@pytest.mark.parametrize("page", ["tutorial.md", "links.md", "cli.md"])
def test_a_page_shows_what_its_commands_print(page, tmp_path):
    steps = follow(ROOT / "docs" / page, tmp_path)
    assert any(shown for _, shown, _ in steps)
    for command, shown, printed in steps:
        if command != "aggcast traffic stop":  # even its reasons for loss depend on timing
            figures = not VARYING.match(command)
            assert words(shown, figures) <= words(printed, figures), f"{command}\n{printed}"


@pytest.mark.slow
@pytest.mark.usefixtures("home")
def test_the_readmes_commands_run(tmp_path):
    assert follow(ROOT / "README.md", tmp_path)


@pytest.mark.live
@pytest.mark.usefixtures("home")
def test_the_python_example_runs(capsys):
    script, session = (text for _, _, text in blocks(ROOT / "docs/python.md")[:2])
    exec(script, {})
    assert capsys.readouterr().out == session.partition("\n")[2]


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
