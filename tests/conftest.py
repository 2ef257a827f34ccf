import gc
import json
import os
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pytest

import bayesdeg as bd
from bayesdeg.cli.app import app
from tests import simulated

matplotlib.use("Agg")
# Each core has a worker already. The workers inherit this, as they start after it has run.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(200_000)  # Compilers make many objects and little garbage.

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def public_data():
    """Path of a public data set that may not be redistributed; skips where the folder is absent."""

    def find(name):
        path = ROOT.parent / "shared" / "data" / name
        if not path.exists():
            pytest.skip(f"the public data set {name} is not beside this checkout")
        return path

    return find


@pytest.fixture(scope="session")
def reference_values():
    return json.loads((ROOT / "tests" / "reference_values" / "values.json").read_text())


@pytest.fixture(scope="session")
def small_fit():
    """A posterior for ten simulated units with rates of their own; the readings end near 5."""
    return bd.GammaModel(unit_effects=True).fit(simulated.fleet(1, r=8.0), random_seed=1)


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
