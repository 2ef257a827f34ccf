"""When an asset is due: a circuit, a belt or a train, which fails when any of its points does."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdeg.core.forecast import Forecast
from bayesdeg.core.parameters import check_probability
from bayesdeg.core.threshold import Threshold, ThresholdLike
from bayesdeg.errors import DataError
from bayesdeg.io.later import FleetLike
from bayesdeg.numerics.compiled import Array, Indices
from bayesdeg.planning.subject import Subject, caution, forecast_of, short_caution
from bayesdeg.planning.usage import OnCalendar

ASSUMPTION = (
    "An asset is due when the probability that any of its points has failed reaches the accepted risk. "
    "Given the fleet's parameters, its points are assumed to wear independently. If they wear together, "
    "the real risk is lower."
)


def plan_assets(
    fit: Subject,
    threshold: ThresholdLike = None,
    risk: float = 0.05,
    *,
    asset: str | None = None,
    fleet: FleetLike | None = None,
    usage: float | str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Find when each asset is due: when the probability that any of its units has failed reaches the risk.

    The units of an asset are assumed to wear independently, given the parameters of the fleet. Their times
    must be measured on the same clock.

    Parameters
    ----------
    fit, threshold, risk, fleet, usage, **options
        As in `plan_schedule`.
    asset : str, optional
        The column that names each unit's asset. The default is the one given when the fleet was read.

    Returns
    -------
    pandas.DataFrame
        One row per asset, most urgent first. ``due`` is a date if the fleet has dates. ``driver`` is the unit
        most likely to have crossed its threshold by then, or one that already has. ``status`` is that unit's
        status, and ``points`` is the number of units in the asset.
    """
    risk, forecast = check_probability("risk", risk), forecast_of(fit, threshold, fleet, **options)
    risk = forecast.planning_risk(risk)
    if forecast.fleet.schema.date is not None:
        forecast = OnCalendar(forecast, usage)
    units, column = forecast.fleet, asset or forecast.fleet.schema.asset
    if column is None:
        raise DataError("Name the column that says which asset each unit is part of: asset= (--asset).")
    codes, labels = units.columns.units(column, np.isin(np.arange(len(units.time)), units.last))
    if (mixed := (codes >= 0) & (codes != codes[units.last][units.unit])).any():
        units.columns.refuse(mixed, column, "{} is not the unit's latest asset", "Give each unit one asset.")
    owner, seen = codes[units.last], units.time[units.last] + forecast.survived
    gone = forecast.past_limit | forecast.failed
    due, chances = np.full(len(labels), np.inf), np.zeros(units.n_units)
    if not gone.all():
        joint = _AnyPoint(forecast, owner, seen)
        waits = joint.quantiles([risk])[:, 0]
        due[joint.assets] = joint.begin + waits
        # Just after the due time, so that a point whose risk leaps there counts.
        after = np.clip(1.00001 * waits, 1e-9 * joint.scale, 1e9 * joint.scale)
        for points, _, chance in joint.by_point(np.arange(len(waits)), after, forecast.thinned(100)):
            chances[points] = chance.mean(axis=1)
    order = np.lexsort((seen, -np.where(gone, 2.0, chances), owner))
    driver = order[np.diff(owner[order], prepend=-1) != 0]
    # Times from a posterior are good to 0.1%, and an asset must never come out later than its own point.
    own = forecast.quantiles([risk], units=driver)[driver, 0] * (0.998 if forecast.n_draws > 1 else 0.99999)
    due = np.minimum(due, seen[driver] + own)
    states = {"failed": forecast.failed[driver], "past_limit": gone[driver], "due_now": own == 0}
    dates = units.calendar(due)
    by_day = isinstance(dates, pd.DatetimeIndex) and units.schema.date is not None
    columns = {
        "due": pd.DatetimeIndex(dates).floor("D") if by_day else dates,
        "driver": units.units[driver],
        "points": np.bincount(owner),
        "status": np.select(list(states.values()), list(states), "ok"),
    }
    table = pd.DataFrame(columns, index=labels.rename("asset"))
    if caution(fit):
        table["warning"] = short_caution(fit)
    return table.iloc[np.lexsort((due, ~gone[driver]))]


class _AnyPoint(Forecast):
    """A forecast whose units are assets, each counted from the earliest last sighting of a working point."""

    def __init__(self, inner: Forecast, owner: Indices, seen: Array) -> None:
        points = inner.open_units[np.lexsort((seen[inner.open_units], owner[inner.open_units]))]
        starts = np.flatnonzero(np.diff(owner[points], prepend=-1))
        order = np.argsort(points[starts])  # The order of a fleet that has one point of each asset.
        self.inner, self.points, self.seen, self.cost = inner, points, seen, inner.cost
        self.starts, self.sizes = starts[order], np.diff(starts, append=len(points))[order]
        leaders, fleet = points[self.starts], inner.fleet
        self.assets, self.begin = owner[leaders], seen[leaders]
        self.scale = np.minimum.reduceat(seen[points] + inner.time_scale(points), starts)[order] - self.begin
        fleet = replace(fleet.select(np.isin(np.arange(len(fleet.time)), fleet.last[leaders])), failures=None)
        super().__init__(fleet, inner.draws.T, Threshold(np.ones(len(order)), ""), np.zeros(len(order)))

    def by_point(self, assets: Indices, t: Array, draws: Indices) -> Iterator[tuple[Indices, Indices, Array]]:
        """In chunks: points, their places in ``assets``, and their probabilities of having crossed."""
        sizes = self.sizes[assets]
        place = np.repeat(np.arange(len(assets)), sizes)
        points = self.points[(self.starts[assets] - np.cumsum(sizes) + sizes)[place] + np.arange(len(place))]
        waits = t[place] - (self.seen[points] - self.begin[assets][place])
        for at in self.inner.chunks(np.flatnonzero(waits > 0), len(draws)):
            yield points[at], place[at], self.inner.chance_from_last_seen(points[at], waits[at], draws)

    def chance(self, units: Indices, t: Array, draws: Indices) -> Array:
        logs = np.zeros((len(units), len(draws)))
        for _, place, chance in self.by_point(units, t, draws):
            starts = np.flatnonzero(np.diff(place, prepend=-1))
            logs[place[starts]] += np.add.reduceat(np.log1p(-np.minimum(chance, 1 - 1e-16)), starts)
        return -np.expm1(logs)

    def time_scale(self, units: Indices) -> Array:
        return self.scale[units]

    def thinned(self, most: int) -> Indices:
        """Fewer draws for assets of many points, each of which costs as much as a unit."""
        return super().thinned(min(most, max(100, 100_000 // int(self.sizes.max()))))

    def sample_wear(self, units: Indices, t: Array, draws: Indices, rng: np.random.Generator) -> Array:
        raise TypeError("An asset has no reading of its own.")
