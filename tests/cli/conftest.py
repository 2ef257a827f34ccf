from types import SimpleNamespace

import pytest

from bayesdeg.cli.app import app
from tests import simulated


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder that holds wear.csv, a simulated fleet."""
    monkeypatch.chdir(tmp_path)
    simulated.readings(1, r=4.0).drop(columns="true").to_csv("wear.csv", index=False)

    def command(line, *more):
        with pytest.raises(SystemExit) as stopped:
            app([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stopped.value.code, out=out, err=err)

    return command
