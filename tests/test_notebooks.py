"""Each notebook runs from top to bottom, and those that need no download are stored with their results.

The cells run in this process. The quick start runs just as it is, and the others, to be quick, on a dozen
customers. tests/maps/test_drawing.py uses a real kernel.
"""

import ast
import json
import re
import socket
from functools import partial
from unittest.mock import create_autospec

import matplotlib.pyplot as plt
import nbformat
import pytest
from IPython.core.formatters import DisplayFormatter

import emgrid_geo as em
from emgrid_geo.planning.plan import Plan
from emgrid_geo.readers import servers
from tests.support.needs import OSM_FILES, ROOT, shared

FOLDER = ROOT / "notebooks"
NOTEBOOKS = {path.name[0]: path for path in sorted(FOLDER.glob("*.ipynb"))}
DOWNLOADS = ["2", "3", "5"]
LOCAL_CITIES = {"OSM_FILE": "chicago", "NEW_YORK_FILE": "new_york", "MIAMI_FILE": "little_havana"}
OFFLINE = sorted(NOTEBOOKS.keys() - set(DOWNLOADS))

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")


@pytest.fixture(autouse=True)
def as_in_the_notebooks_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(FOLDER)
    plt.close("all")  # the figures are counted
    yield
    plt.close("all")


@pytest.fixture
def in_small(tmp_path, monkeypatch):
    monkeypatch.setattr(em, "run_experiment", partial(em.run_experiment, quick=True))
    monkeypatch.setattr(em, "plan_deliveries", partial(em.plan_deliveries, gap=0.2, time_limit=0.5))
    # Writing the folder is the dearest step, and has its own tests.
    monkeypatch.setattr(Plan, "save", create_autospec(Plan.save, return_value=tmp_path))
    customers = r'(?<!spacing=)"buildings"|"random:\d+"|city.buildings.sample.*|population(?=, drone)'
    return partial(re.sub, customers, '"random:12"')


def stored_figures(cells):
    return sum(
        bool({"image/png", "image/jpeg"} & set(output.get("data", ())))
        for cell in cells
        for output in cell.outputs
    )


def code_cells(number):
    return [cell for cell in nbformat.read(NOTEBOOKS[number], as_version=4).cells if cell.cell_type == "code"]


def run(sources):
    """Run cells and format what each shows, as a kernel does. Return their variables."""
    names, formatter = {}, DisplayFormatter()
    for source in sources:
        statements = ast.parse(source)
        last = statements.body.pop() if isinstance(statements.body[-1], ast.Expr) else None
        exec(compile(statements, "cell", "exec"), names)
        if last is not None:
            shown = eval(compile(ast.Expression(last.value), "cell", "eval"), names)
            getattr(shown, "_repr_html_", partial(formatter.format, shown))()
    return names


def test_the_quick_start_runs_whole_prints_what_is_stored_and_saves_its_folder(tmp_path, capsys):
    cells = code_cells("1")
    names = run(cell.source for cell in cells)
    stored = [output.text for cell in cells for output in cell.outputs if output.get("name") == "stdout"]
    assert capsys.readouterr().out == "".join(stored) != ""
    assert len(plt.get_fignums()) == stored_figures(cells)
    folder = tmp_path / "out" / "helsinki"
    summary = json.loads((folder / "summary.json").read_bytes())
    assert summary["customers"]["served"] == names["plan"].served > 100
    assert all((folder / name).stat().st_size for name in ("map.html", "plan.qgz", "plan.gpkg", "plan.png"))


@pytest.mark.parametrize("number", OFFLINE[1:])
def test_an_offline_notebook_draws_as_many_figures_as_are_stored(number, in_small):
    cells = code_cells(number)
    run(in_small(cell.source) for cell in cells)
    assert len(plt.get_fignums()) == stored_figures(cells) > 0


@pytest.mark.parametrize("number", DOWNLOADS)
def test_a_notebook_runs_on_local_files_in_place_of_its_downloads(number, in_small):
    def local(unset):
        return f"{unset[1]} = {str(shared(f'cities/{OSM_FILES[LOCAL_CITIES[unset[1]]][0]}'))!r}"

    run(re.sub(r"(\w+_FILE) = None", local, in_small(cell.source)) for cell in code_cells(number))
    assert plt.get_fignums()


@pytest.mark.parametrize("number", DOWNLOADS)
def test_without_a_network_the_first_cell_says_how_to_give_a_local_file(number, monkeypatch):
    monkeypatch.setattr(servers, "WAITS_S", (0,) * len(servers.WAITS_S))
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        monkeypatch.setenv("EMGRID_OVERPASS_URL", f"http://127.0.0.1:{unheard.getsockname()[1]}/api")
        with pytest.raises(em.EMGridError, match=r"City\.read"):
            run([code_cells(number)[0].source])
    assert "_FILE = None" in code_cells(number)[0].source


@pytest.mark.parametrize("number", NOTEBOOKS)
def test_a_stored_notebook_is_small_names_no_machine_and_silences_no_warning(number):
    text, cells = NOTEBOOKS[number].read_text(encoding="utf-8"), code_cells(number)
    assert len(text) < 600_000
    assert not re.search(r"/tmp/|/home/|/Users/|ipykernel_|simplefilter|filterwarnings", text)
    assert all((cell.execution_count is not None) == (number in OFFLINE) for cell in cells)
    assert not [output for cell in cells for output in cell.outputs if output.output_type == "error"]
