"""Each notebook runs from top to bottom, and downloads its city from a stand-in server."""

from functools import cache

import nbformat
import pytest
import shapely
from nbclient import NotebookClient

from tests.support.needs import BBOXES, OSM_FILES, ROOT, shared
from tests.support.overpass import asked_outline, elements_of, select, serving

NOTEBOOKS = sorted(path.name for path in ROOT.glob("notebooks/*.ipynb"))
DOWNLOADS = {"2": ["chicago"], "3": ["new_york", "little_havana"], "5": ["chicago"]}


def run_notebook(name, folder):
    """The notebook with its outputs, and the requests that it sent."""
    files = {city: shared(f"cities/{OSM_FILES[city][0]}") for city in DOWNLOADS.get(name[0], ())}
    elements = cache(elements_of)

    def answer(query):
        (city,) = (city for city in files if asked_outline(query).covers(shapely.box(*BBOXES[city])))
        return select(elements(files[city]), query)

    notebook = nbformat.read(ROOT / "notebooks" / name, as_version=4)
    with serving(answer) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("EMGRID_OVERPASS_URL", server.url)
        patch.setenv("IPYTHONDIR", str(folder / "ipython"))
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    return notebook, server.requests


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_runs_and_shows_pictures(name, tmp_path):
    notebook, requests = run_notebook(name, tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
    assert len(requests) == 2 * len(DOWNLOADS.get(name[0], ()))


def test_the_five_notebooks_are_kept_without_outputs():
    notebooks = [nbformat.read(ROOT / "notebooks" / name, as_version=4) for name in NOTEBOOKS]
    assert len(notebooks) == 5
    assert not [cell for notebook in notebooks for cell in notebook.cells if cell.get("outputs")]
