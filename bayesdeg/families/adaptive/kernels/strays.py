"""Units that wear far faster than their fleet: from new, or since a recent reading.

The filter puts a surprising reading down to noise, and a fleet of like units teaches it that rates hardly
differ. So a forecast also weighs the probability that its unit is a stray, whose rate has jumped for good.
"""

import math

import numpy as np

from bayesdeg.families.adaptive.kernels import filtering
from bayesdeg.families.adaptive.kernels.state import (
    COMPONENTS,
    INTERVAL,
    LOG_WEIGHTS,
    WEAR,
    State,
    interpolate,
)
from bayesdeg.numerics.compiled import Array, Indices, compiled

#: Columns of a unit's row: the probability that it is a stray, and the likeliest first reading to show it.
PROBABILITY, ONSET = range(2)

#: The least factor that counts as a jump, and the prior standard deviation of a jump's logarithm.
_LEAST_FACTOR, _JUMP_SD = 2.0, 0.35
#: At each onset that is tried, the prior odds of a jump are this, over its factor.
_ODDS = 0.01
#: This much probability is disregarded, so that units with few readings keep the fleet's forecast.
_DISREGARDED = 0.03


@compiled
def _before(tapes: Array, onset: int) -> tuple[State, float]:
    """The likeliest component's state before a reading, and the log density of the readings until then."""
    weights, best = LOG_WEIGHTS.copy(), 0
    for k in range(COMPONENTS):
        for j in range(onset):
            weights[k] += tapes[k, j, filtering.LOG_DENSITY]
        best = k if weights[k] > weights[best] else best
    return filtering.state_at(tapes[best], onset - 1), filtering.normalise(weights, weights)


@compiled
def follow(
    curve: Array, dispersion: Array, offsets: Array, table: Array, tapes: Array, onset: int
) -> tuple[State, float, float]:
    """A stray's last state, the jump in its log rate, and the log density of all its readings.

    ``tapes`` are those of the usual filters. The jump is the wear since the onset, over that expected.
    """
    state, density = _before(tapes, onset)
    worn, expected = 0.0, 1e-300
    for j in range(onset, len(table)):
        if table[j, INTERVAL] > 0:
            middle = (table[j, WEAR] + table[j - 1, WEAR]) / 2
            worn += table[j, WEAR] - table[j - 1, WEAR]
            expected += table[j, INTERVAL] * math.exp(interpolate(curve, middle) + offsets[j] + state[1])
    jump = math.log(max(worn / expected, _LEAST_FACTOR))
    state = state[0], state[1], state[2], state[3], state[4] + _JUMP_SD**2, state[5]
    tape = np.empty((len(table) - onset, tapes.shape[2]))
    density += filtering.filter_from(curve, dispersion, offsets[onset:] + jump, table[onset:], state, tape)
    # A faster rate widens the forecast, and must not win by that where the reading is far too low.
    return filtering.state_at(tape, len(tape) - 1), jump, density if worn > expected else -math.inf


@compiled
def find(
    curves: Array, weights: Array, dispersions: Array, table: Array, design: Array, bounds: Indices
) -> Array:
    """A row for each unit, from a few draws. Onsets lie 1, 2, 4 ... readings back, and at the start."""
    found, tapes, usual = np.zeros((len(bounds) - 1, 2)), filtering.new_tapes(bounds), np.zeros(COMPONENTS)
    for unit in range(len(found)):
        rows, tries = table[bounds[unit] : bounds[unit + 1]], 1
        while 2 ** (tries - 1) < len(rows) - 1:
            tries += 1
        odds, shares = np.zeros(tries + 1), np.zeros(tries)
        for draw in range(len(curves) if len(rows) > 1 else 0):
            curve, dispersion = curves[draw], dispersions[draw]
            offsets = filtering.product(design[bounds[unit] : bounds[unit + 1]], weights[draw])
            for k in range(COMPONENTS):
                usual[k] = filtering.run_filter(curve, dispersion, offsets, rows, k, tapes[k])
            odds[tries] = filtering.normalise(usual, usual)
            for back in range(tries):
                onset = max(len(rows) - 2**back, 1)
                _, jump, density = follow(curve, dispersion, offsets, rows, tapes, onset)
                odds[back] = math.log(_ODDS) - jump + density
            if math.isfinite(filtering.normalise(odds, odds)):
                for back in range(tries):
                    shares[back] += odds[back] / len(curves)
        probability, best = 0.0, 0
        for back in range(tries):
            probability, best = probability + shares[back], back if shares[back] > shares[best] else best
        found[unit, PROBABILITY] = max(probability - _DISREGARDED, 0.0) / (1 - _DISREGARDED)
        found[unit, ONSET] = max(len(rows) - 2**best, 1)
    return found
