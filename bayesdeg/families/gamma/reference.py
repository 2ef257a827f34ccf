"""Maximum likelihood for the gamma models."""

import contextlib
from dataclasses import fields, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayesdeg.core.parameters import Parameters
from bayesdeg.data.fleet import Fleet
from bayesdeg.errors import EstimationError
from bayesdeg.families.gamma.likelihood import GammaLikelihood
from bayesdeg.families.gamma.terms import GammaTerms
from bayesdeg.inference.estimate import Estimate
from bayesdeg.inference.optimize import Edge, maximize
from bayesdeg.numerics.compiled import Array

#: The coordinates at which a feature is as good as absent; that of any other is 0.
_ABSENT = {"r": 14.0, "sigma": -9.0, "a": -14.0}
#: The maxima found for a fleet so far, or None where there is none, which the models that nest them use.
_MAXIMA: WeakKeyDictionary[Fleet, dict[str, Estimate | None]] = WeakKeyDictionary()


def log_likelihood(terms: GammaTerms, parameters: Parameters) -> float:
    """The log-likelihood of one set of parameters."""
    return float(GammaLikelihood(terms, parameters).total())


def estimate(terms: GammaTerms, likelihood: type[GammaLikelihood] = GammaLikelihood) -> Estimate:
    """The maximum-likelihood estimate, which is never below that of a model that this one nests."""
    start = np.zeros(len(terms.scales))
    if terms.unknown_x0:
        return _with_unknown_level(terms, start)
    fits: list[Estimate] = []
    errors: list[EstimationError] = []

    def search(start: Array) -> None:
        try:
            fits.append(_search(terms, start, likelihood))
        except EstimationError as error:
            errors.append(error)

    def falls_short_of(other: Estimate, slack: float) -> bool:
        return all(fit.log_likelihood < other.log_likelihood - slack for fit in fits)

    ended = _MAXIMA.get(terms.fleet, {}).get(_key(terms, likelihood))
    if ended and terms.shape.name != "custom":
        return _with_note(terms, ended)
    # The filter is slow, so a curve starts from the straight line's maximum, unless that lies on a boundary.
    curved = terms.noise and terms.shape.name in ("power", "exponential") and not terms.unknown_t0
    if not curved or (line := _maximum(terms.nested()[0], likelihood)) is None or line.notes:
        search(start)
        if terms.noise:  # Noise and true scatter can trade places, so the search starts from both sides.
            search(start - 2.0 * np.isin(list(terms.scales), "volatility"))
    for simpler in terms.nested():
        if (known := _maximum(simpler, likelihood)) is None:
            continue
        for share in (0.0, 0.25, 1.0):
            if falls_short_of(known, 1e-3):
                search(_start_from(terms, simpler, known, share))
        if fits and falls_short_of(known, 0.1):
            raise EstimationError(
                "The search for the maximum of the likelihood ends below that of a simpler model. Use the "
                "simpler one, or method='bayes'."
            )
    if not fits:
        raise errors[0]
    best = max(fits, key=lambda fit: fit.log_likelihood)
    _MAXIMA.setdefault(terms.fleet, {})[_key(terms, likelihood)] = best
    return _with_note(terms, best)


def _with_note(terms: GammaTerms, best: Estimate) -> Estimate:
    note = (
        "The threshold is bounded by the highest reading, so the MLE's interval for it is too narrow on the "
        "far side. The posterior's is not."
    )
    return replace(best, notes=(*best.notes, note)) if terms.threshold == "unknown" else best


def _key(terms: GammaTerms, likelihood: type[GammaLikelihood]) -> str:
    settings = {field.name: getattr(terms, field.name) for field in fields(terms)}
    return repr(settings | {"fleet": None, "family": likelihood, "covariates": terms.covariates.given})


def _maximum(terms: GammaTerms, likelihood: type[GammaLikelihood]) -> Estimate | None:
    known = _MAXIMA.setdefault(terms.fleet, {})
    if (key := _key(terms, likelihood)) not in known or terms.shape.name == "custom":
        known[key] = None
        with contextlib.suppress(EstimationError):
            estimate(terms, likelihood)
    return known[key]


def _start_from(terms: GammaTerms, simpler: GammaTerms, known: Estimate, share: float) -> Array:
    """The simpler model's maximum, with the feature that it lacks this share of the way to absent."""
    point = dict(zip(simpler.scales, np.ravel(known.details["coordinates"]), strict=True))
    return np.array(
        [
            guess.coordinate(simpler.scales[name].at(point[name]))
            if name in point
            else share * _ABSENT.get(name, 0.0)
            for name, guess in terms.scales.items()
        ]
    )


def _search(terms: GammaTerms, start: Array, likelihood: type[GammaLikelihood] = GammaLikelihood) -> Estimate:
    def transform(point: Array) -> dict[str, Any]:
        pairs = zip(terms.scales.items(), point, strict=True)
        return terms.derive({name: guess.at(x) for (name, guess), x in pairs})

    def row(point: Array) -> Array:
        return terms.law(transform(point)).filter_rows(terms.design)[0]

    def slope(point: Array) -> tuple[float, Array]:
        """The filter gives its own gradient, so only the cheap way to its arguments needs differences."""
        found = terms.law(transform(point)).filter_once(row(point), terms.filter_arguments)[0]
        changes = [np.nan_to_num(row(point + step) - row(point - step)) for step in 1e-5 * np.eye(len(point))]
        return found[0], np.array(changes) @ found[1:] / 2e-5

    return maximize(
        lambda parameters: float(likelihood(terms, parameters).total()),
        transform,
        start,
        n_observations=terms.n_observations,
        signed=["t0", "x0", "threshold", "threshold_mean", *terms.covariates.names],
        edges=_edges(terms),
        slope=slope if (terms.noise or terms.resolution) and terms.records is None else None,
    )


def _edges(terms: GammaTerms) -> list[Edge]:
    factor = (terms.shape.factor or "b", "b")
    possible: list[tuple[str, float, tuple[str, ...], str]] = [
        ("r", 14.0, ("r",), "the units do not differ in rate, so r is in effect infinite"),
        ("sigma", -9.0, ("sigma",), "there is no measurement error, so sigma is in effect 0"),
        (
            "threshold_sd",
            -7.0,
            ("threshold_sd",),
            "the threshold does not vary, so threshold_sd is in effect 0",
        ),
        ("threshold_margin", -14.0, ("threshold",), "the threshold is the highest reading"),
    ]
    if terms.shape.name == "exponential":
        possible.append(("a", -14.0, ("a", "c"), "wear does not speed up, so the shape is in effect linear"))
    if terms.noise:
        possible.append(
            ("volatility", -7.0, factor, "all scatter is noise, so wear is in effect deterministic")
        )
    names = list(terms.scales)
    return [
        Edge(names.index(name), value, pinned, f"The likelihood is highest on a boundary: {text}.")
        for name, value, pinned, text in possible
        if name in names
    ]


def _with_unknown_level(terms: GammaTerms, start: Array) -> Estimate:
    unbounded = EstimationError(
        f"{terms.fleet.source}: the likelihood is unbounded as x0 nears the lowest first reading, because "
        "the shape gained before that reading is below 1. There is no maximum. Use method='bayes' or "
        "'moments', or give initial_level."
    )
    try:
        fit = _search(terms, start)
    except EstimationError:
        raise unbounded from None
    gain, wear = terms.law(fit.values).opening(terms.design)
    if gain[wear.argmin(), 0] <= 1:
        raise unbounded
    return fit
