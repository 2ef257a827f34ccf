"""Kernels that carry a unit forward from its last reading, in scaled units.

The likelihood says nothing of levels and ages that the fleet has not reached. There the log rate goes on as
`Extrapolation` sets out: a rise goes on, a fall earns no credit, and doubt grows with the distance.
"""

import math
from typing import NamedTuple

import numpy as np

from bayesdeg.families.adaptive.kernels import filtering, strays
from bayesdeg.families.adaptive.kernels.state import (
    COMPONENTS,
    DEGREES,
    DRIFT_TIME,
    DRIFT_WEAR,
    ERROR,
    SHIFT,
    SKEW,
    State,
    interpolate,
    mean_above_mode,
    noise_variance,
    persistence,
    settled,
)
from bayesdeg.numerics.compiled import Array, Indices, compiled


class Extrapolation(NamedTuple):
    """How the log rate goes on beyond the highest level and the greatest age that the fleet has shown.

    Attributes
    ----------
    level_trend : float
        The share of the level curve's overall rise that is added for each e-fold of wear.
    level_doubt : float
        The standard deviation of the log rate far beyond the levels seen.
    age_trend : float
        The share of the age curve's last slope, if it rises, that goes on.
    age_doubt, shown_doubt : float
        The standard deviation for each e-fold of age is ``age_doubt``, plus ``shown_doubt`` times the change
        over the last three segments of the age curve. So age is doubted most where it has mattered.
    """

    level_trend: float = 0.25
    level_doubt: float = 0.5
    age_trend: float = 1.0
    age_doubt: float = 0.1
    shown_doubt: float = 0.5


class Draw(NamedTuple):
    """One posterior draw, with the ages that anchor its age curve."""

    level_curve: Array
    age_curve: Array
    dispersion: Array
    running_in: float
    oldest: float


class Draws(NamedTuple):
    """Posterior draws, one a row. ``weights`` are the age curve's knots, and then the coefficients."""

    level_curves: Array
    weights: Array
    dispersions: Array
    age_knots: int
    running_in: float
    oldest: float


class Units(NamedTuple):
    """Some units' readings, and for each unit its present age and the covariates that it will have.

    ``strays`` is the result of `strays.find`.
    """

    table: Array
    design: Array
    bounds: Indices
    age: Array
    ahead: Array
    strays: Array


#: A path's standard Normal scores: these first, then one of drift and one of noise for each step.
RATE, LEVEL_DOUBT, AGE_DOUBT, COMPONENT, LEVEL, BRIDGE, FIRST_STEP = range(7)
STEPS, _LATER_STEPS = 64, 12
SCORES, LATER_SCORES = FIRST_STEP + 2 * STEPS, FIRST_STEP + 2 * _LATER_STEPS

_PARTS = 12  # The way to the limit takes about this many steps.


@compiled
def _uniform(score: float) -> float:
    return math.erfc(-score / math.sqrt(2)) / 2


@compiled
def _slopes(draw: Draw, beyond: Extrapolation, scores: Array) -> tuple[float, float, float, float]:
    """The oldest log age; and for this path, the level's trend and departure, and the slope in log age."""
    levels, ages = draw.level_curve, draw.age_curve
    edge = math.log(1 + draw.oldest / draw.running_in)
    age_trend = beyond.age_trend * max(ages[-1] - ages[-2], 0.0) * (len(ages) - 1) / edge
    age_doubt = beyond.age_doubt + beyond.shown_doubt * abs(ages[-1] - ages[-4])
    level_trend = beyond.level_trend * max(levels[-1] - levels[0], 0.0)
    return (
        edge,
        level_trend,
        beyond.level_doubt * scores[LEVEL_DOUBT],
        age_trend + age_doubt * scores[AGE_DOUBT],
    )


@compiled
def _rate(
    draw: Draw, slopes: tuple[float, float, float, float], level: float, age: float, own: float
) -> float:
    edge, level_trend, departure, age_slope = slopes
    log_age = math.log(1 + age / draw.running_in)
    log_rate = own + interpolate(draw.level_curve, level) + interpolate(draw.age_curve, log_age / edge)
    if level > 1:
        log_rate += level_trend * math.log(level) + departure * (1 - 1 / level)
    return math.exp(min(max(log_rate + age_slope * max(log_age - edge, 0.0), -50.0), 50.0))


@compiled
def _start(state: State, scores: Array) -> tuple[float, float]:
    """A level and a log rate from the filter's Normal."""
    level_sd = math.sqrt(state[2])
    shared = state[3] / level_sd
    own = math.sqrt(max(state[4] - shared * shared, 0.0))
    return state[0] + level_sd * scores[LEVEL], state[1] + shared * scores[LEVEL] + own * scores[RATE]


@compiled
def _volatility(state: State, dispersion: Array) -> float:
    """The variance of a path's Normal steps over the squared scale of the skewed t that they stand for.

    The t's own nu / (nu - 2) has no bound, and rests on readings far worse than any seen. So it is taken to
    first order in 1 / nu, and the part that the skew adds is capped.
    """
    degrees = dispersion[DEGREES]
    skewed = 3 * dispersion[SKEW] ** 2 * min(degrees / (degrees - 2), 5.0)
    return state[5] * (1 + 2 / degrees + skewed - mean_above_mode(dispersion) ** 2)


@compiled
def _step(
    draw: Draw, gain: float, age: float, interval: float, log_rate: float, volatility: float, score: float
) -> tuple[float, float, float]:
    """The mean and variance of an increment, and the log rate after it, given the drift's score."""
    dispersion, settling = draw.dispersion, settled(age, age + interval, draw.running_in)
    variance = volatility * noise_variance(dispersion, gain, interval, settling)
    drift = score * math.sqrt(dispersion[DRIFT_WEAR] * gain + dispersion[DRIFT_TIME] * interval)
    log_rate = (log_rate + drift) * persistence(dispersion, gain, interval)
    return gain * math.exp(drift / 2) + dispersion[SHIFT] * settling, variance, log_rate


@compiled
def crossing_time(
    draw: Draw, beyond: Extrapolation, state: State, age: float, offset: float, limit: float, scores: Array
) -> float:
    """How long one path takes to reach the limit: 0 if it starts past it, and infinite if it never does."""
    level, log_rate = _start(state, scores)
    if level >= limit or limit == math.inf:
        return 0.0 if level >= limit else math.inf
    slopes, volatility = _slopes(draw, beyond, scores), _volatility(state, draw.dispersion)
    first_room, elapsed, haste = limit - level, 0.0, 1.0
    survival, fatal = 1.0, _uniform(scores[BRIDGE])
    for step in range(STEPS):
        now, room = age + elapsed, limit - level
        rate, reach = _rate(draw, slopes, level, now, log_rate + offset), max(first_room, room)
        settling = 2 * draw.running_in**2 / (draw.running_in + now) ** 3
        noise = volatility * noise_variance(draw.dispersion, rate, 1.0, settling)
        # A step is short against the way to go, by drift and by noise, and against the age.
        interval = haste / (_PARTS * rate / reach + 16 * noise / reach**2 + 3 / (now + draw.running_in))
        haste *= 1.1 if step >= STEPS // 2 else 1.0
        gain = interval * _rate(
            draw, slopes, level + rate * interval / 2, now + interval / 2, log_rate + offset
        )
        at = FIRST_STEP + 2 * step
        mean, variance, log_rate = _step(draw, gain, now, interval, log_rate, volatility, scores[at])
        level += mean + math.sqrt(variance) * scores[at + 1]
        exponent = 2 * room * (limit - level) / variance
        if exponent < 20:  # A Brownian bridge may touch the limit between two points below it.
            survival *= 1 - math.exp(-max(exponent, 0.0))
        if survival <= fatal:
            return elapsed + interval * room / (room + abs(limit - level))
        elapsed += interval
    return math.inf


@compiled
def later_level(
    draw: Draw, beyond: Extrapolation, state: State, age: float, offset: float, horizon: float, scores: Array
) -> float:
    """One path's true level after a time."""
    level, log_rate = _start(state, scores)
    slopes, volatility = _slopes(draw, beyond, scores), _volatility(state, draw.dispersion)
    growth = (1 + horizon / (age + draw.running_in)) ** (1 / _LATER_STEPS) - 1
    for step in range(_LATER_STEPS if growth > 0 else 0):
        interval = growth * (age + draw.running_in)
        rate = _rate(draw, slopes, level, age, log_rate + offset)
        gain = interval * _rate(
            draw, slopes, level + rate * interval / 2, age + interval / 2, log_rate + offset
        )
        at = FIRST_STEP + 2 * step
        # Wear that runs away is held to a size that the drift's variance can bear.
        gain = min(gain, 100.0)
        mean, variance, log_rate = _step(draw, gain, age, interval, log_rate, volatility, scores[at])
        level, age = level + mean + math.sqrt(variance) * scores[at + 1], age + interval
    return level


class _Filtered(NamedTuple):
    """One unit under one draw: its covariates' coming offset, its last row, and what `strays` makes of it."""

    draw: Draw
    offset: float
    last: int
    stray: float
    stray_state: State
    jump: float


@compiled
def _last_state(unit: _Filtered, tapes: Array, weights: Array, score: float) -> tuple[State, float]:
    """The state and the coming offset, as a stray or under the component that the score picks."""
    left, usual = _uniform(score), 1 - unit.stray
    if left > usual:
        return unit.stray_state, unit.offset + unit.jump
    component = 0
    left -= usual * weights[0]
    while left > 0 and component < COMPONENTS - 1:
        component += 1
        left -= usual * weights[component]
    return filtering.state_at(tapes[component], unit.last), unit.offset


@compiled
def _filter(draws: Draws, index: int, units: Units, unit: int, tapes: Array, weights: Array) -> _Filtered:
    """Fill in one unit's tapes and weights under one draw."""
    first, end, row = units.bounds[unit], units.bounds[unit + 1], draws.weights[index]
    draw = Draw(
        draws.level_curves[index],
        row[: draws.age_knots],
        draws.dispersions[index],
        draws.running_in,
        draws.oldest,
    )
    offsets = filtering.product(units.design[first:end], row)
    for k in range(COMPONENTS):
        weights[k] = filtering.run_filter(
            draw.level_curve, draw.dispersion, offsets, units.table[first:end], k, tapes[k]
        )
    filtering.normalise(weights, weights)
    probability, onset = units.strays[unit, strays.PROBABILITY], int(units.strays[unit, strays.ONSET])
    state, jump = filtering.state_at(tapes[0], 0), 0.0
    if probability > 0:
        table = units.table[first:end]
        state, jump, _ = strays.follow(draw.level_curve, draw.dispersion, offsets, table, tapes, onset)
    offset = filtering.product(units.ahead[unit : unit + 1], row[draws.age_knots :])[0]
    return _Filtered(draw, offset, end - first - 1, probability, state, jump)


@compiled
def crossing_times(
    draws: Draws, beyond: Extrapolation, units: Units, chosen: Indices, limits: Array, scores: Array
) -> Array:
    """The chosen units' times to their limits, on paths that all share: (chosen, draws, paths)."""
    times = np.zeros((len(chosen), scores.shape[0], scores.shape[1]))
    tapes, weights = filtering.new_tapes(units.bounds), np.zeros(COMPONENTS)
    for at in range(len(chosen)):
        unit = chosen[at]
        for index in range(scores.shape[0]):
            found = _filter(draws, index, units, unit, tapes, weights)
            for path in range(scores.shape[1]):
                own = scores[index, path]
                state, offset = _last_state(found, tapes, weights, own[COMPONENT])
                times[at, index, path] = crossing_time(
                    found.draw, beyond, state, units.age[unit], offset, limits[unit], own
                )
    return times


@compiled
def later_readings(
    draws: Draws,
    beyond: Extrapolation,
    units: Units,
    chosen: Indices,
    horizons: Array,
    scores: Array,
) -> Array:
    """Draw a reading of ``chosen[i]`` after ``horizons[i]``, under each draw: (chosen, draws)."""
    readings = np.zeros((len(chosen), len(draws.weights)))
    tapes, weights = filtering.new_tapes(units.bounds), np.zeros(COMPONENTS)
    for index in range(len(draws.weights)):
        for at in range(len(chosen)):
            unit = chosen[at]
            if at == 0 or unit != chosen[at - 1]:
                found = _filter(draws, index, units, unit, tapes, weights)
            own = scores[at, index]
            draw, (state, offset) = found.draw, _last_state(found, tapes, weights, own[COMPONENT])
            error = math.sqrt(_volatility(state, draw.dispersion) * draw.dispersion[ERROR]) * own[BRIDGE]
            readings[at, index] = error + later_level(
                draw, beyond, state, units.age[unit], offset, horizons[at], own
            )
    return readings
