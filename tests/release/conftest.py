import shlex
import warnings

import matplotlib.pyplot as plt
import pytest

import emgrid_geo as em
from emgrid_geo.cli import main
from tests.release import town
from tests.support.overpass import serving


@pytest.fixture(autouse=True)
def in_the_towns_folder(tmp_path, monkeypatch):
    town.write_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", em.EMGridWarning)
        yield
    plt.close("all")


@pytest.fixture
def server(monkeypatch):
    with serving(town.overpass_reply) as stand_in:
        stand_in.add_place(town.PLACE, town.AREA)
        monkeypatch.setenv("EMGRID_NOMINATIM_URL", stand_in.url)
        yield stand_in


@pytest.fixture
def emgrid(capsys):
    """Run a command line, check its exit code, and return what it printed."""

    def run(line, code=0):
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line))
        printed = capsys.readouterr()
        assert stopped.value.code == code, printed.err
        return printed.err if code else printed.out

    return run
