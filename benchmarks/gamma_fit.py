"""A whole fit, beside a plain ``pm.Gamma`` model under nutpie; and the MLE, beside SurPyval's.

Each sampler runs in a new process, after imports, so its compile time counts. PyTensor's disk cache is warm
for both. The plain model on a million increments takes several minutes.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from _timing import simulated, timed

import bayesdeg as bd


def sample(ours: bool, units: int, steps: int) -> tuple[float, float]:
    warnings.simplefilter("ignore")
    import nutpie
    import pymc as pm
    from arviz_stats.base import array_stats

    frame = simulated(units, steps)

    def ready_made() -> object:
        return bd.GammaModel().fit(bd.Fleet.from_frame(frame), random_seed=1, progressbar=False).idata

    def plain() -> object:
        dt, wear = frame.groupby("unit")[["time", "value"]].diff().dropna().to_numpy().T
        with pm.Model() as model:
            a, b = pm.LogNormal("a", np.log(0.03), 2), pm.LogNormal("b", np.log(14), 2)
            pm.Gamma("y", alpha=a * dt, beta=b, observed=wear)
        effort = {"draws": 1000 if units < 1000 else 500, "tune": 400 if units < 1000 else 300}
        return nutpie.sample(nutpie.compile_pymc_model(model), **effort, chains=4, seed=1, progress_bar=False)

    seconds, trace = timed(ready_made if ours else plain)
    return seconds, min(float(array_stats.ess(trace["posterior"][name].values)) for name in "ab")


def fresh(*arguments: object) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(sample, *arguments).result()


def main() -> None:
    from surpyval.degradation import GammaProcess

    fresh(True, 5, 5), fresh(False, 5, 5)
    for units, steps in ((15, 16), (50_000, 20)):
        (ours, ess), (plain, plain_ess) = (fresh(which, units, steps) for which in (True, False))
        print(
            f"{units * steps:,} increments: bayesdeg {ours:.1f} s, ESS {ess:.0f}; plain {plain:.1f} s, ESS "
            f"{plain_ess:.0f}. Time: {ours / plain:.2f} times. ESS a second: "
            f"{ess / ours / (plain_ess / plain):.0f} times.",
            flush=True,
        )
    frame = simulated(50_000, 20)
    ours, fit = timed(lambda: bd.GammaModel().fit(bd.Fleet.from_frame(frame), "mle"), 2)
    columns = (frame[name].to_numpy() for name in ("time", "value", "unit"))
    theirs, rival = timed(lambda: GammaProcess.fit(*columns, threshold=10))
    print(
        f"MLE from the table: bayesdeg {ours:.2f} s (a = {fit.parameters['a']:.6f}); SurPyval {theirs:.1f} s "
        f"(a = {rival.params[0]:.6f}). {theirs / ours:.0f} times faster."
    )


if __name__ == "__main__":
    main()
