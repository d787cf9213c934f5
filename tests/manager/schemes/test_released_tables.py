"""Every scheme but `subtree` builds the tables that release 3659326 built, event by event."""

import json
import os
from pathlib import Path

import pytest

from tests.manager.schemes.stories import CASES, digest

RELEASED = json.loads(Path(__file__).with_name("released_tables.json").read_text())
ALL_SEEDS = "AGGCAST_SEEDS" in os.environ


@pytest.mark.parametrize(("name", "tree"), CASES)
def test_the_tables_are_those_of_the_release(name, tree):
    """Each seed has a run without failures, in which even the labels are the same, and one with."""
    released = RELEASED[f"{name} {tree}"]
    first = 2 + CASES.index((name, tree)) % 6
    for run in range(len(released)) if ALL_SEEDS else (first, first + 9):
        assert digest(name, tree, *divmod(run, 2)) == released[run]
