"""The manual's site, in a real browser."""

import pytest

from tests.support.browser import chromium, open_tab
from tests.support.needs import ROOT


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_search_works_in_a_site_that_is_opened_from_a_file(tmp_path):
    pytest.importorskip("material", reason="needs the extra `docs`")
    from mkdocs.commands.build import build
    from mkdocs.config import load_config

    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/index.md").write_text("# Start")
    (tmp_path / "docs/wind.md").write_text("# Wind\n\nA headwind lasts longer.")
    places = {"docs_dir": str(tmp_path / "docs"), "site_dir": str(tmp_path / "site")}
    build(load_config(str(ROOT / "mkdocs.yml"), **places, nav=["index.md", "wind.md"]))
    with chromium() as browser, open_tab(browser, tmp_path / "site/index.html") as tab:
        tab.page.get_by_role("textbox", name="Search").press_sequentially("headwind")
        assert "wind.html" in tab.page.locator(".md-search-result__link").first.get_attribute("href")
        assert tab.refused == []
