"""Every released name stays. New ones are listed apart, so that none is public by accident."""

from hashlib import sha256

import pytest

from tests.compatibility.names import public_names, released_names
from tests.compatibility.stored import HERE, STORED


@pytest.fixture(scope="module")
def names():
    return public_names()


def test_no_released_name_has_disappeared(names):
    assert sorted(released_names() - names) == []


def test_nothing_has_become_public_by_accident(names):
    listed = (HERE / "new_names.txt").read_text().splitlines()
    assert sorted(names - released_names()) == listed, "if it is meant to be, see names.py"


def test_the_record_of_the_release_is_unchanged():
    """A failing test in this folder is mended in the product, never in these files."""
    files = [HERE / "released_names.txt", HERE / "plugin/released_schemes.py"]
    files += sorted(path for path in (*STORED.rglob("*"), *HERE.glob("v1/*")) if path.is_file())
    digest = sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    assert digest[:16] == "35ec5f8203eefe22"
