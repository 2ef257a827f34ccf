"""Simulated gamma fleets, made without the package's own simulators."""

import numpy as np
import pandas as pd

import bayesdeg as bd


def readings(
    seed=0, units=10, steps=10, shape=lambda t: 2.0 * t, b=4.0, r=None, noise=0.0, grid=0.0, even=True
):
    """A table of unit, time and value, with the unrounded and noiseless level as ``true``."""
    rng = np.random.default_rng(seed)
    gaps = np.ones((units, steps)) if even else rng.uniform(0.5, 1.5, (units, steps))
    time = np.c_[np.zeros(units), gaps.cumsum(axis=1)]
    rate = b if r is None else rng.gamma(r, b / r, (units, 1))
    true = np.c_[np.zeros(units), (rng.gamma(np.diff(shape(time))) / rate).cumsum(axis=1)]
    true += rng.uniform(0, grid, (units, 1))
    value = true + rng.normal(0, noise, true.shape)
    value = np.round(value / grid) * grid if grid else value
    columns = {"unit": np.arange(units).repeat(steps + 1), "time": time, "value": value, "true": true}
    return pd.DataFrame({name: np.ravel(column) for name, column in columns.items()})


def fleet(*args, **kwargs):
    return bd.Fleet.from_frame(readings(*args, **kwargs))


def lives(seed=0, units=60, a=2.0, b=4.0, threshold=5.0, every=2.0, end=11.0):
    """Readings until failure, and failure times cut off at ``end``, from paths on a fine grid."""
    rng, step = np.random.default_rng(seed), 0.002
    times = np.arange(round(end / step) + 1) * step
    paths = np.c_[np.zeros(units), rng.gamma(a * step, 1 / b, (units, len(times) - 1)).cumsum(axis=1)]
    past = paths >= np.reshape(threshold, (-1, 1))
    unit, at = np.nonzero(~past & (np.arange(len(times)) % round(every / step) == 0))
    seen = pd.DataFrame({"unit": unit, "time": times[at], "value": paths[unit, at]})
    when = np.where(past[:, -1], times[past.argmax(axis=1)] - step / 2, end)
    return seen, pd.DataFrame({"unit": range(units), "time": when, "event": past[:, -1].astype(int)})


def assert_recovers(fit, truth, sds=3.3):
    table = fit.summary()
    for name, value in truth.items():
        assert abs(table.loc[name, "estimate"] - value) < sds * table.loc[name, "sd"], (name, table)


def assert_converged(fit):
    table = fit.summary()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert not fit.idata["sample_stats"]["diverging"].any()
