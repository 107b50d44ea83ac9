"""The manual's examples run, its links lead somewhere, and its references are complete."""

import re
import shlex

import matplotlib.pyplot as plt
import pytest

from emgrid_geo.base import limits
from emgrid_geo.cli import main
from tests.support.needs import ROOT

PAGES = {
    page.name: page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if BLOCK.search(text)])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(PAGES[page]):
        if language == "python":
            exec(compile(code, page, "exec"), names)
            plt.close("all")
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("emgrid "):
                with pytest.raises(SystemExit) as stopped:
                    main(shlex.split(line, comments=True)[1:])
                assert stopped.value.code == 0, line


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    folder = ROOT if page == "README.md" else ROOT / "docs"
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", PAGES[page])
    assert [target for target in targets if not (folder / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page for page in PAGES if page != "README.md" and f"docs/{page}" not in PAGES["README.md"]] == []


def test_every_limit_is_stated():
    figures = [
        f"{limit.most:,.0f} {limit.unit}"
        for limit in vars(limits).values()
        if isinstance(limit, limits.Limit)
    ]
    assert [figure for figure in figures if figure not in PAGES["limits.md"]] == []
