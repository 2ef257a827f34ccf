"""Fits to simulated data, in each released format. Never rewrite them: later versions must open them."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesdeg as bd
from bayesdeg.inference.registry import MODELS

CASES = [
    (folder / name, expected)
    for folder in sorted(Path(__file__).parent.glob("v*"))
    for name, expected in json.loads((folder / "expected.json").read_text()).items()
]


@pytest.mark.parametrize(
    ("path", "expected"), CASES, ids=[f"{path.parent.name}/{path.name}" for path, _ in CASES]
)
def test_it_opens_whole_and_plans_as_it_did(path, expected):
    fit = bd.load(path)
    assert (fit.model.describe(), fit.data.describe()) == (expected["model"], expected["data"])
    assert fit.summary()["estimate"].to_dict() == pytest.approx(expected["estimates"], rel=1e-12)
    assert sorted(fit.priors) == expected["priors"]
    assert fit.diagnose().ok
    if fit.model.kind == "geometric":
        found = bd.plan_repairs(fit, horizon=30).table["count_mean"]
    else:
        found = bd.plan_interventions(fit, expected["threshold"])["time_to_intervention"]
    # The counts of failures are simulated.
    np.testing.assert_allclose(found, expected["plan"], rtol=0.05 if fit.model.kind == "geometric" else 0.005)


def test_every_model_has_one():
    assert {path.stem for path, _ in CASES} >= set(MODELS)
