import numpy as np
import pytest

import bayesdeg as bd
from case_studies.track_geometry.simulate import track_fleet
from models.bivariate_gamma import build


def test_same_log_likelihood_as_the_ready_made_model():
    fleet = bd.load_dataset("track_fleet")
    point = {f"{name}_log__": np.log(x) for name, x in {"a1": 0.03, "a2": 0.04, "b1": 19, "b2": 30}.items()}
    point["rho_share_logodds__"] = 0.3
    plain, ready = (
        graph.compile_fn(graph.datalogp, inputs=graph.value_vars, mode="FAST_COMPILE")(point)
        for graph in (build(fleet), bd.BivariateGammaModel().build(fleet))
    )
    assert plain == pytest.approx(ready, rel=1e-12)


def test_the_bundled_fleet_is_the_simulated_one():
    fleet = bd.load_dataset("track_fleet")
    assert "simulated" in fleet.source
    np.testing.assert_allclose(fleet.values, track_fleet()[["nl", "nt"]], atol=1e-12)
