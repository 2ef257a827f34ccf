"""The likelihood: a robust Kalman filter on each unit's level and log rate, and its exact gradient.

All is in scaled units. The kernels share their arguments.

- ``curve``: the log rate at evenly spaced levels from 0 to 1. It is linear between them and flat outside.
- ``dispersion``: the scalars that `state` lists.
- ``offsets``: for each reading, what age and covariates add to the log rate in the increment that it ends.
- ``table``: a row a reading. ``bounds``: where each unit's readings begin, and the last one's end.

Rates may differ tenfold between units, which one linearisation cannot follow. So a unit's first log rate is
a mixture of narrow Normals, each with its own filter.
"""

import math

import numpy as np

from bayesdeg.families.adaptive.kernels.state import (
    CENTRES,
    COMPONENTS,
    DEGREES,
    ERROR,
    INTERVAL,
    LOG_WEIGHTS,
    SETTLING,
    SHIFT,
    UNIT_SD,
    WEAR,
    WITHIN,
    State,
    expected_gain,
    first_state,
    interpolate_back,
    predict,
    restart,
    update,
    update_back,
)
from bayesdeg.numerics.compiled import Array, Indices, compiled

_NEGLIGIBLE = 1e-14  # A component with less weight than this adds nothing to the gradient.


@compiled
def student_constant(degrees: float) -> float:
    """The log density of Student's t at 0."""
    return math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2) - math.log(math.pi * degrees) / 2


@compiled
def _student_constant_slope(degrees: float) -> float:
    """Its derivative, by the digamma function's recurrence and asymptotic series."""
    half, total = degrees / 2, 0.0
    while half < 30:
        total += 1 / half - 1 / (half + 0.5)
        half += 1
    total += 1 / (2 * half) + 1 / (8 * half**2) - 1 / (64 * half**4)
    return (total + 1 / (128 * half**6) - 1 / degrees) / 2


#: Columns of a tape, after the six of the state that follows each reading.
ROUGH, EXPECTED, SCORE, VARIANCE, TAIL, LOG_DENSITY = range(6, 12)


@compiled
def state_at(tape: Array, row: int) -> State:
    """The state after a reading."""
    return tape[row, 0], tape[row, 1], tape[row, 2], tape[row, 3], tape[row, 4], tape[row, 5]


@compiled
def filter_from(
    curve: Array, dispersion: Array, offsets: Array, table: Array, state: State, tape: Array
) -> float:
    """Filter readings from a state, writing a row of the tape for each. Returns their log density."""
    degrees, total, constant = dispersion[DEGREES], 0.0, student_constant(dispersion[DEGREES])
    for j in range(len(table)):
        wear, interval = table[j, WEAR], table[j, INTERVAL]
        if interval == 0:
            state, tape[j, LOG_DENSITY] = restart(state, dispersion, wear), 0.0
        else:
            rough, gain = expected_gain(state, curve, offsets[j], interval)
            state, score, variance = update(state, dispersion, gain, wear, interval, table[j, SETTLING])
            tail = math.log(1 + score * score / degrees)
            density = constant - (math.log(variance) + (degrees + 1) * tail) / 2
            # A component whose rate has overflowed drops out, and the others carry on.
            density = density if math.isfinite(density) else -math.inf
            tape[j, ROUGH], tape[j, EXPECTED], tape[j, SCORE] = rough, gain, score
            tape[j, VARIANCE], tape[j, TAIL], tape[j, LOG_DENSITY] = variance, tail, density
            total += density
        tape[j, 0], tape[j, 1], tape[j, 2], tape[j, 3], tape[j, 4], tape[j, 5] = state
    return total


@compiled
def run_filter(
    curve: Array, dispersion: Array, offsets: Array, table: Array, component: int, tape: Array
) -> float:
    """Filter one unit under one component, and return its log weight."""
    state = first_state(dispersion, component)
    return LOG_WEIGHTS[component] + filter_from(curve, dispersion, offsets, table, state, tape)


@compiled
def _run_back(
    curve: Array,
    dispersion: Array,
    table: Array,
    component: int,
    tape: Array,
    weight: float,
    gradient: Array,
    d_offsets: Array,
) -> None:
    """Add one component's share of a unit's gradient."""
    d_curve, d_dispersion = gradient[: len(curve)], gradient[len(curve) :]
    d, slope = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), _student_constant_slope(dispersion[DEGREES])
    for j in range(len(table) - 1, -1, -1):
        state = state_at(tape, j - 1) if j else first_state(dispersion, component)
        wear, interval, settling = table[j, WEAR], table[j, INTERVAL], table[j, SETTLING]
        if interval == 0:
            d_dispersion[ERROR] += d[2] * state[5]
            d = (0.0, d[1], 0.0, 0.0, d[4], d[5] + d[2] * dispersion[ERROR])
            continue
        rough, gain = tape[j, ROUGH], tape[j, EXPECTED]
        d, d_gain = update_back(state, dispersion, gain, wear, interval, settling, d, weight, d_dispersion)
        d_dispersion[DEGREES] += weight * (slope - tape[j, TAIL] / 2)
        d_middle = interpolate_back(curve, state[0] + rough / 2, d_gain * gain, d_curve)
        d_start = interpolate_back(curve, state[0], d_middle * rough / 2, d_curve)
        d_log_rate = d_gain * gain + d_middle * rough / 2
        d_offsets[j] += d_log_rate
        d = (d[0] + d_middle + d_start, d[1] + d_log_rate, d[2], d[3], d[4], d[5])
    d_dispersion[UNIT_SD] += d[1] * CENTRES[component] + 2 * d[4] * WITHIN * dispersion[UNIT_SD]


@compiled
def normalise(log_weights: Array, weights: Array) -> float:
    """Fill in weights that sum to 1, and return the log of the sum that they had."""
    peak, total = -math.inf, 0.0
    for k in range(len(weights)):
        peak = max(peak, log_weights[k])
    for k in range(len(weights)):
        weights[k] = math.exp(log_weights[k] - peak)
        total += weights[k]
    for k in range(len(weights)):
        weights[k] /= total
    return peak + math.log(total) if peak > -math.inf else peak


@compiled
def product(matrix: Array, vector: Array) -> Array:
    """``matrix @ vector``. These are too small to repay a call to BLAS and its threads."""
    result = np.zeros(len(matrix))
    for i in range(len(matrix)):
        for j in range(len(vector)):
            result[i] += matrix[i, j] * vector[j]
    return result


@compiled
def transposed_product(matrix: Array, vector: Array) -> Array:
    """``vector @ matrix``."""
    result = np.zeros(matrix.shape[1])
    for i in range(len(vector)):
        for j in range(len(result)):
            result[j] += vector[i] * matrix[i, j]
    return result


@compiled
def new_tapes(bounds: Indices) -> Array:
    """Room to filter the longest unit under every component."""
    longest = 0
    for unit in range(len(bounds) - 1):
        longest = max(longest, bounds[unit + 1] - bounds[unit])
    return np.zeros((COMPONENTS, longest, LOG_DENSITY + 1))


@compiled
def log_likelihood(
    curve: Array, dispersion: Array, offsets: Array, table: Array, bounds: Indices
) -> tuple[Array, Array, Array]:
    """The log density of each unit's scaled readings, given the first of each stretch.

    Returns
    -------
    by_unit : ndarray
        The log-likelihood of each unit; 0 for one with a single reading.
    gradient : ndarray
        Of their sum, in ``curve`` and then ``dispersion``.
    d_offsets : ndarray
        Of their sum, in ``offsets``.
    """
    by_unit, d_offsets = np.zeros(len(bounds) - 1), np.zeros(len(offsets))
    gradient = np.zeros(len(curve) + len(dispersion))
    tapes, log_weights, weights = new_tapes(bounds), np.zeros(COMPONENTS), np.zeros(COMPONENTS)
    for unit in range(len(by_unit)):
        rows = slice(bounds[unit], bounds[unit + 1])
        for k in range(COMPONENTS):
            log_weights[k] = run_filter(curve, dispersion, offsets[rows], table[rows], k, tapes[k])
        by_unit[unit] = normalise(log_weights, weights)
        for k in range(COMPONENTS):
            if weights[k] > _NEGLIGIBLE:
                _run_back(curve, dispersion, table[rows], k, tapes[k], weights[k], gradient, d_offsets[rows])
    return by_unit, gradient, d_offsets


@compiled
def filter_readings(
    curve: Array, dispersion: Array, offsets: Array, table: Array, bounds: Indices
) -> tuple[Array, Array]:
    """The filters' tapes, (components, readings, columns), and their weights after each reading."""
    tapes = np.zeros((COMPONENTS, len(table), LOG_DENSITY + 1))
    weights, log_weights = np.zeros((len(table), COMPONENTS)), np.zeros(COMPONENTS)
    for unit in range(len(bounds) - 1):
        rows = slice(bounds[unit], bounds[unit + 1])
        for k in range(COMPONENTS):
            run_filter(curve, dispersion, offsets[rows], table[rows], k, tapes[k, rows])
            log_weights[k] = LOG_WEIGHTS[k]
        for j in range(bounds[unit], bounds[unit + 1]):
            for k in range(COMPONENTS):
                log_weights[k] += tapes[k, j, LOG_DENSITY]
            normalise(log_weights, weights[j])
    return tapes, weights


@compiled
def draw_wear(
    curve: Array,
    dispersion: Array,
    offsets: Array,
    table: Array,
    bounds: Indices,
    components: Indices,
    errors: Array,
) -> Array:
    """Draw each reading from its one-step forecast, then filter it."""
    wear = np.zeros(len(table))
    for unit in range(len(components)):
        state = first_state(dispersion, components[unit])
        for j in range(bounds[unit], bounds[unit + 1]):
            interval, settling = table[j, INTERVAL], table[j, SETTLING]
            if interval == 0:
                wear[j] = table[j, WEAR]
                state = restart(state, dispersion, wear[j])
                continue
            gain = expected_gain(state, curve, offsets[j], interval)[1]
            _, carried, _, noise, error = predict(state, dispersion, gain, interval, settling)
            innovation = math.sqrt(carried + noise + error) * errors[j]
            wear[j] = state[0] + gain + dispersion[SHIFT] * settling + innovation
            state = update(state, dispersion, gain, wear[j], interval, settling)[0]
    return wear
