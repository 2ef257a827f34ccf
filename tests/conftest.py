import json
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("Agg")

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
    import bayesdeg as bd
    from tests import simulated

    return bd.GammaModel(unit_effects=True).fit(simulated.fleet(1, r=8.0), random_seed=1)
