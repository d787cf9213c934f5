"""docs/pool.md shows what its commands really print and write."""

import pytest

from tests.aggcast.test_docs import ROOT, blocks, follow

PAGE = ROOT / "docs/pool.md"


@pytest.mark.slow
def test_the_page_leads_from_saved_output_to_configuration(tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    (_, shown, printed), *_ = follow(PAGE, tmp_path)
    assert sorted(shown.split()) == sorted(printed.split())
    assert (tmp_path / "lines/leaf5.cfg").read_text() in [text for _, _, text in blocks(PAGE)]
