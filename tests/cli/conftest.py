from dataclasses import dataclass

import pytest

from emgrid_geo.cli import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def emgrid(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run
