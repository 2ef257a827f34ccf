"""The fleet's own record: how plans made from its units' earlier readings would have fared."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from bayesdeg.core.forecast import Forecast
from bayesdeg.core.process import WearProcess
from bayesdeg.core.threshold import Threshold
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.histories import earlier_readings, endings, excess, histories
from bayesdeg.data.screening import spikes
from bayesdeg.numerics.compiled import Array, Indices, Mask

_AGES = 5
#: A large fleet is represented by enough stretches between repairs to hold this many crossings, within
#: bounds.
_CROSSINGS, _STRETCHES = 50, (300, 3000)
#: The model counts for as much as this many units that reached the limit.
_PRIOR_UNITS = 3
_FEW_CROSSINGS = 5


@dataclass(frozen=True)
class TrackRecord:
    """How earlier plans for a fit's own units would have fared. Printing it gives a summary.

    Attributes
    ----------
    risk : float
        What the plans aimed at.
    planning_risk : float
        What they should have aimed at to be late that seldom, by this record. It is never higher.
    plans, units, crossed : int
        How many plans there were, for how many units, and how often those reached the limit: a repaired
        unit may do so again. If none did, there is no record.
    late : float
        The Kaplan-Meier share of plans whose unit crossed before it was due.
    used : float
        The share of the observed remaining useful life that the plans allowed.
    shortening : float
        The share by which that would have shortened the times that they allowed, in all.
    applied : bool
        Whether the fit's plans are made at ``planning_risk``, as those of `auto_fit` are.
    """

    risk: float
    planning_risk: float
    plans: int = 0
    units: int = 0
    crossed: int = 0
    late: float = np.nan
    used: float = np.nan
    shortening: float = 0.0
    applied: bool = False

    def __str__(self) -> str:
        if not self.crossed:
            return (
                "The fleet has no record to check plans against: none of the fitted units was followed to "
                "its limit. No data can show a change, such as a knee, that no unit has reached."
            )
        times = "once" if self.crossed == 1 else f"{self.crossed:,} times"
        text = (
            f"The fleet's own record: of {self.plans:,} plans from earlier readings of {self.units:,} "
            f"units, an estimated {self.late:.0%} would have been late, and they would have used "
            f"{self.used:.0%} of the remaining life. The limit was reached {times}"
            f"{', so these figures are very rough' if self.crossed < _FEW_CROSSINGS else ''}."
        )
        if self.shortening < 0.005:
            return text
        if not self.applied:
            return f"{text} That calls for times about {self.shortening:.0%} shorter than this model's."
        return (
            f"{text} So this plan is tightened, by about {self.shortening:.0%}: it is made at a nominal "
            f"risk of {100 * self.planning_risk:.2g}%."
        )


def _kaplan_meier(values: Array, happened: Mask) -> tuple[Array, Array]:
    """The values in order, and their distribution function. Those that have not happened are censored."""
    order = np.lexsort((~happened, values))
    return values[order], 1 - np.cumprod(1 - happened[order] / np.arange(len(order), 0, -1))


def late_and_used(allowed: Array, remaining: Array, crossed: Mask) -> tuple[float, float]:
    """Score the times that plans allowed against those until their units crossed, or were last seen."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios, share = _kaplan_meier(remaining / allowed, crossed)
        used = np.minimum(allowed, remaining).sum() / remaining.sum()
    return float(share[ratios < 1].max(initial=0.0)), float(used)


def recalibrated(risk: float, chances: Array, crossed: Mask, n_units: int) -> float:
    """The nominal risk at which plans would have been late as often as ``risk``, shrunk towards that.

    ``chances`` are those that the forecasts gave to failure by each unit's real end. Plans for one unit err
    together, so the weight of the evidence is the number of units that crossed.
    """
    scores, share = _kaplan_meier(ndtri(np.clip(chances, 1e-4 * risk, 1)), crossed)
    shift = scores[share > risk + 1e-9].min(initial=np.inf) - ndtri(risk)
    return risk if shift >= 0 else float(ndtr(ndtri(risk) + shift * n_units / (n_units + _PRIOR_UNITS)))


def forecast_from(process: WearProcess, fleet: Fleet, threshold: Threshold, origins: Indices) -> Forecast:
    """The forecast from each of these readings, as if the later ones were not known."""
    return process.forecast_units(
        histories(fleet, origins), replace(threshold, limits=threshold.limits[fleet.unit[origins]])
    )


def track_record(process: WearProcess, fleet: Fleet, threshold: Threshold, risk: float) -> TrackRecord:
    """Plan for a fleet's units from their earlier readings, less any typing errors, and score the plans."""
    if len(slips := spikes(fleet, ends=True)):
        fleet = fleet.select(~np.isin(np.arange(len(fleet.time)), slips))
    share = (
        np.mean(np.bincount(fleet.stretch, excess(fleet, threshold.limits) >= 0) > 0)
        + fleet.failure_status()[0].mean()
    )
    most = int(np.clip(_CROSSINGS / share, *_STRETCHES)) if share else 0
    origins = earlier_readings(fleet, threshold.limits, _AGES, most)
    within, about, _ = endings(fleet, threshold.limits, origins)
    if not (crossed := ~np.isnan(about)).any():
        return TrackRecord(risk, risk)
    forecast, remaining = (
        forecast_from(process, fleet, threshold, origins),
        np.where(crossed, about, within) - fleet.time[origins],
    )
    forecast.coarsen()
    working, chances = forecast.open_units, np.ones(len(origins))
    predictive = forecast.predictive(working, [risk])
    for chunk in forecast.chunks(working, 1000):
        chances[chunk] = predictive(chunk, remaining[chunk])
    units, count = len(np.unique(fleet.unit[origins])), len(np.unique(fleet.stretch[origins[crossed]]))
    aim, allowed = recalibrated(risk, chances, crossed, count), forecast.quantiles([risk])[:, 0]
    tighter = allowed if aim == risk else forecast.quantiles([aim])[:, 0]
    finite = np.isfinite(allowed)
    shortening = float(1 - tighter[finite].sum() / allowed[finite].sum()) if allowed[finite].any() else 0.0
    return TrackRecord(
        risk, aim, len(origins), units, count, *late_and_used(allowed, remaining, crossed), shortening
    )
