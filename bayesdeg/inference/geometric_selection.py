"""Choosing a model for a failure log."""

import warnings
from itertools import product
from typing import Any

import pandas as pd

from bayesdeg.data.history import FailureHistory
from bayesdeg.errors import BayesdegWarning, EstimationError
from bayesdeg.inference.selection import Choice, make_model, ranked
from bayesdeg.processes.geometric_baselines import BASELINES
from bayesdeg.processes.geometric_exponents import NAMED_EXPONENTS


def choose_geometric(history: FailureHistory, **settings: Any) -> Choice:
    """The default `GeometricModel` if its MLE passes the diagnostics, and otherwise the best by BIC.

    Short logs can seldom tell sequences apart, and a means something else under each, so the classical
    n - 1 is given up only for a reason. ``settings`` are arguments of the model, which are then not chosen.
    """
    tried: dict[str, Any] = {"exponents": NAMED_EXPONENTS, "baseline": BASELINES}
    tried |= {"unit_effects": (False, True)} if history.n_units > 2 else {}
    tried = {name: values for name, values in tried.items() if name not in settings}
    models = [
        make_model("geometric", **settings, **dict(zip(tried, values, strict=True)))
        for values in product(*tried.values())
    ]
    fits, reasons = [], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesdegWarning)  # The fit that follows raises its own.
        for model in models:
            try:
                fits.append((model, model.fit(history, "mle")))
            except EstimationError as error:
                reasons.append(f"Could not fit: {model.describe()}. {error}")
            if model is models[0] and (not fits or len(models) == 1 or fits[0][1].diagnose().ok):
                return Choice(model, pd.DataFrame(), ())
    failed = ", ".join(check.name for check in fits[0][1].diagnose().checks if not check.passed)
    reasons.insert(0, f"{models[0].describe()} does not reproduce the log ({failed}), so others were tried.")
    return ranked(fits, reasons)
