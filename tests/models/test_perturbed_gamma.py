import numpy as np
import pytest

import bayesdeg as bd
from case_studies.wear_with_recoveries.run import simulated_cells
from models.perturbed_gamma import build


def test_same_log_likelihood_as_the_ready_made_model():
    fleet = bd.Fleet.from_frame(simulated_cells(), "cell", "week", "capacity_lost")
    values = {"mean_wear": 0.2, "volatility": 0.4, "noise_ratio": 0.8}
    point = {f"{name}_log__": np.log(value) for name, value in values.items()}
    plain, ready = (
        graph.compile_fn(graph.datalogp, inputs=graph.value_vars, mode="FAST_COMPILE")(point)
        for graph in (build(fleet), bd.PerturbedGammaModel().build(fleet))
    )
    assert plain == pytest.approx(ready, rel=1e-9)
