"""Posterior predictive plans for 100,000 simulated units, beside SurPyval's Bayesian ``predict_rul``.

SurPyval's gamma process has no unit effects, so its pooled time stands beside both. Peak memory is that of
the whole process, with the fits and the report.
"""

import resource
import sys
import tempfile
from functools import partial
from pathlib import Path

from _timing import simulated, timed
from surpyval.degradation import GammaProcess

import bayesdeg as bd

UNITS, THRESHOLD = 100_000, 10.0


def main() -> None:
    small = simulated(15, 16)
    rival = GammaProcess.fit_bayes(*(small[name].to_numpy() for name in ("time", "value", "unit")), THRESHOLD)
    theirs = timed(lambda: [rival.predict_rul(level).interval for level in (1.0, 2.0, 3.0)])[0] / 3
    print(f"SurPyval: {theirs:.2f} s a unit")
    for effects in (False, True):
        r, model = 10 if effects else None, bd.GammaModel(unit_effects=effects)
        fit = model.fit(bd.Fleet.from_frame(simulated(15, 16, r)), random_seed=1)
        many = simulated(UNITS, 10, r, seed=2)
        fleet = bd.Fleet.from_frame(many.assign(unit=many["unit"] + 100))
        fit.diagnose(), bd.plan_interventions(fit, THRESHOLD)
        for name, units, count in (("15 units", None, 15), (f"{UNITS:,} units", fleet, UNITS)):
            ours = timed(partial(bd.plan_interventions, fit, THRESHOLD, fleet=units))[0]
            print(
                f"{'unit effects' if effects else 'pooled'}, {name}: {ours:.2f} s, {ours / count * 1e3:.3f} "
                f"ms a unit, {theirs / (ours / count):,.0f} times less"
            )
    with tempfile.TemporaryDirectory() as folder:
        bd.write_report(fit, page := Path(folder) / "report.html", THRESHOLD, fleet=fleet)
        print(f"report for {UNITS:,} units: {page.stat().st_size / 1e6:.2f} MB")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"peak memory: {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
