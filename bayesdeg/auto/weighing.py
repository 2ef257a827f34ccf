"""Fitting the models of one indicator, and weighing them by how well they forecast."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from scipy.special import expit

from bayesdeg.auto import readings
from bayesdeg.data.covariates import Covariates
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.resolution import infer_resolution
from bayesdeg.errors import DataError
from bayesdeg.inference.choice import quiet_mles
from bayesdeg.inference.fit import Fit
from bayesdeg.inference.model import Model
from bayesdeg.inference.sampling import Sampling
from bayesdeg.inference.selection import choose_model, make_model

#: The other model is left out below the least weight. The most leaves the adaptive one enough to set the
#: tail of a forecast.
_LEAST_WEIGHT, _MOST_WEIGHT = 0.01, 0.85
#: The adaptive model sees at least the first number of readings, and a tenth of a large fleet up to the
#: second.
_SAMPLE = 4000, 12_000
_SKEW = 0.6
#: The most increments for a noisy gamma process, without and with random effects, unless they are skewed.
_MOST_FILTERED = 1000, 400


@dataclass
class Weighed:
    """The fits of one indicator.

    Attributes
    ----------
    fits : list of Fit
        The adaptive model's, and then that of the best of the papers' models if it has any weight.
    weight : float
        That weight.
    rows : dict
        By model: its parameters, log-likelihood, score and weight.
    idle : float or None
        The result of `readings.idle_time`.
    notes : list of str
        What was left out, and why.
    """

    fits: list[Fit]
    weight: float = 0.0
    rows: dict[str, list[float]] = field(default_factory=dict)
    idle: float | None = None
    notes: list[str] = field(default_factory=list)


def _candidates(fleet: Fleet, skewed: bool, settings: Mapping[str, object]) -> Iterator[Model]:
    """The papers' models that could win. On many readings, a slow filter is tried only for wear in jumps."""
    wear = fleet.steps.wear
    exact = (wear > 0).all() or ((wear >= 0).all() and fleet.power == 1 and infer_resolution(wear))
    for effects in (False, True) if len(np.unique(fleet.life[fleet.steps.reading])) > 1 else (False,):
        yield make_model("wiener", unit_effects=effects, **settings)
        for shape in ("linear", "power") if exact else ():
            yield make_model("gamma", shape=shape, unit_effects=effects, **settings)
        if (wear > 0).all():
            yield make_model("inverse-gaussian", unit_effects=effects, **settings)
        if not exact and (skewed or len(wear) <= _MOST_FILTERED[effects]):
            yield make_model("gamma", noise=True, unit_effects=effects, **settings)


def _log_density(fit: Fit) -> float:
    """A reference fit's log-likelihood. The probability of rounded readings is spread over their cells."""
    if "probability" not in fit.model.likelihood_kind(fit.data):
        return fit.log_likelihood
    return fit.log_likelihood - len(fit.data.steps) * np.log(cast(float, fit.model.settings()["resolution"]))


def weigh(whole: Fleet, covariates: Covariates, sampling: Sampling | None) -> Weighed:
    """Fit and weigh the models of one indicator. Without ``sampling``, the fits are reference ones.

    Each likelihood is a product of one-step forecasts. Less its number of parameters, it estimates how well
    the model would forecast readings that it has not seen (Akaike), and the weights go as exp of that score.
    """
    fleet, notes = readings.cleaned(whole, ends=True)
    idle = readings.idle_time(fleet)
    if (still := readings.paces(fleet, idle) < 1).any():
        notes.append(
            f"{fleet.source}: {still.sum():,} unit(s) show no wear at all, while the others never stand "
            "still. They are taken as idle, and fall due far later. Plan again if one is put to work, or if "
            "its gauge is stuck."
        )
        fleet = fleet.select(~still[fleet.unit])
    alone = replace(fleet, failures=None) if fleet.failures is not None else fleet
    sample = readings.representative(alone, int(np.clip(len(alone.time) // 10, *_SAMPLE)), covariates)
    if sample.n_units < np.count_nonzero(np.bincount(alone.steps.unit)):
        notes.append(
            f"The adaptive model and the weights rest on {sample.n_units:,} of the {fleet.n_units:,} units."
        )
    settings: dict[str, Any] = {
        "covariates": covariates.given,
        "scale": None if fleet.power == 1 else fleet.power,
    }
    adaptive = make_model("adaptive", **settings).fit(sample, "mle")
    found = quiet_mles(
        list(_candidates(sample, float(adaptive.parameters["skew"]) > _SKEW, settings)), sample
    )[0]
    scores = {fit: _log_density(fit) - fit.n_parameters for fit in (adaptive, *(fit for _, fit in found))}
    rows = {
        fit.model.describe(): [fit.n_parameters, _log_density(fit), score, 0.0]
        for fit, score in scores.items()
    }
    result = Weighed(
        [_finished(cast(Model, adaptive.model), sample, sampling, adaptive)], 0.0, rows, idle, notes
    )
    if found:
        model, best = min(
            found, key=lambda pair: pair[1].bic + 2 * (pair[1].log_likelihood - _log_density(pair[1]))
        )
        weight = min(float(expit(scores[best] - scores[adaptive])), _MOST_WEIGHT)
        if fleet.failures is not None:  # Only the papers' models learn from failure times.
            model = choose_model(fleet, **settings, threshold=fleet.schema.limit).model
            weight = max(weight, 0.5)
        if weight >= _LEAST_WEIGHT:
            # A filter over every reading of a large fleet would take minutes, and gain little.
            data = sample if fleet.failures is None and model.settings().get("noise") else fleet
            _add_other(result, model, data, weight, sampling, best if data is sample else None)
    for fit, weight in zip(result.fits, (1 - result.weight, result.weight), strict=False):
        rows.setdefault(fit.model.describe(), [np.nan] * 4)[3] = weight
    return result


def _finished(
    model: Model, data: Fleet, sampling: Sampling | None, reference: Fit | None, fall_back: bool = True
) -> Fit:
    """The posterior, or without sampling the reference fit, which may be known already."""
    if sampling is None:
        return reference or model.fit(data, "mle")
    fit = model.posterior(data, sampling, fall_back)
    if reference is not None:
        vars(fit)["mle"] = reference
    return fit


def _add_other(
    result: Weighed,
    model: Model,
    data: Fleet,
    weight: float,
    sampling: Sampling | None,
    reference: Fit | None,
) -> None:
    """Add a model of the papers, unless it cannot be fitted in bounded time."""
    if sampling and sampling.sampler == "fast" and "draws" not in sampling.stated and data.failures is None:
        sampling = replace(sampling, draws=250, stated=(*sampling.stated, "draws"))
    try:
        fit = _finished(model, data, sampling, reference, fall_back=data.failures is not None)
    except DataError as error:
        result.notes.append(
            f"{model.describe()} could not be fitted, so the adaptive model stands alone. {error}"
        )
        return
    diagnosis = fit.diagnose()
    if not diagnosis.ok:
        failed = ", ".join(check.name for check in diagnosis.checks if not check.passed)
        then = "it gets at most half the weight" if diagnosis.converged else "the adaptive model stands alone"
        result.notes.append(f"{model.describe()} failed its checks ({failed}), so {then}.")
    if diagnosis.converged:
        result.fits.append(fit)
        result.weight = weight if diagnosis.ok else min(weight, 0.5)
