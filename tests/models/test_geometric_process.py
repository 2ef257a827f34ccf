import pytest

import bayesdeg as bd
from models.geometric_process import build


def test_same_log_likelihood_as_the_ready_made_model():
    engines, point = bd.load_dataset("valve_seats"), {"a_log__": -0.5, "scale_log__": 6.4, "shape_log__": 0.1}
    plain, ready = (
        graph.compile_fn(graph.datalogp, inputs=graph.value_vars, mode="FAST_COMPILE")(point)
        for graph in (build(engines), bd.GeometricModel("weibull", "log", resolution=1).build(engines))
    )
    assert plain == pytest.approx(ready, rel=1e-9)
