"""Increment and passage-time laws of a perturbed subordinator, in logs and with gradients.

Everything is built from ``Inv[g](x, t) = (1 / 2 pi i) int exp(u x + t psi(u)) g(u) du``, summed by the
trapezoid rule on a hyperbola through the saddle point, so that relative accuracy holds in the tails. Each
rule is compared with its own every-other-node sum and halved until they agree; one that never does gives
NaN, which callers turn into an error. See ``perturbed_exponent`` for how a process is passed in.
"""

import math

import numpy as np

from bayesdeg.numerics.compiled import Array, compiled
from bayesdeg.numerics.perturbed_exponent import (
    Complex,
    Exponent,
    complex_expm1,
    contour_angle,
    erlang_exponent,
    exponent,
    exponent_slope,
    jump_exponent,
    lundberg_root,
    saddle_point,
)

# What to compute. SURVIVING is the density of the level on paths that have not yet reached the threshold.
DENSITY, INCREMENT, FIRST, LAST, REFLECTED_LAST, SURVIVING = range(6)
LOGPDF, LOGCDF, LOGSF = range(3)
# Precision: for plans and fits, for the PyMC distributions, and nearly full.
COARSE, FINE, PRECISE = range(3)
# Numba compiles a function anew for each literal that it is passed, but not for these.
NO_POLE, LOWER = np.int64(0), np.bool_(False)

_REMOTE = -2000.0


@compiled
def invert(
    x: float,
    t: float,
    power: int,
    upper: bool,
    pole: float,
    p: Exponent,
    phases: Complex,
    mode: int,
    out: Array,
) -> float:
    """Inv[pole / (u^power (pole - u))], divided by the exponential of the number returned.

    Row 0 of ``out`` gets the value and its partials in (x, a, b, mu, sigma); row 1 their time derivatives.
    An ``out`` of one column gets the values alone.
    """
    a, b, stages, mu, sigma, angle = p
    centre, width = saddle_point(x, t, power, upper, pole, p, phases)
    y, variance = x - mu * t, sigma * sigma * t
    pull = y + variance * centre
    at_centre = jump_exponent(complex(centre), p, phases).real
    # Where only a rare jump reaches x, the jump-free part is nil but its rounding error is not: leave it out.
    rare = (
        0 < a * t < 1e-3
        and abs(a * t * at_centre) < 1
        and (upper or power == 0)
        and y > 0
        and y * y / (2 * variance) + centre * y > 45 - math.log(a * t)
    )
    lean, rise = 2 * width * math.copysign(math.sin(angle), pull), 2 * width * math.cos(angle)
    step, tolerance = (0.18 * angle, 1e-6) if mode == PRECISE else (0.27 * angle, 2e-4)
    cutoff = 1e-17 if mode == PRECISE else 1e-10
    unit = abs(centre) if power > 0 else 1.0
    for _ in range(9):
        s0 = s1 = s2 = s3 = s4 = s5 = d0 = d1 = d2 = d3 = d4 = d5 = even = mass = 0.0
        growth, ratio = 1.0, math.exp(step)
        for node in range(int(200 / step)):
            cosh, sinh = 0.5 * (growth + 1 / growth), 0.5 * (growth - 1 / growth)
            growth *= ratio
            shift = complex(lean * (1 - cosh), rise * sinh)
            u = centre + shift
            jump = erlang_exponent(u, b, stages) if a > 0 and stages >= 0 else jump_exponent(u, p, phases)
            log = shift * (pull + 0.5 * variance * shift) + a * t * (jump - at_centre)
            size = math.exp(log.real)
            weight = complex(rise * cosh, lean * sinh) * complex(math.cos(log.imag), math.sin(log.imag))
            weight *= size if node else 0.5 * size
            if power > 0:
                inverse = u.conjugate() * (unit / (u.real**2 + u.imag**2))
                weight *= inverse if power == 1 else inverse * inverse
            by_pole = 0j
            if pole < math.inf:
                weight *= pole / (pole - u)
                by_pole = u / (pole * (u - pole))
            smooth = -weight * complex_expm1(-a * t * jump) if rare else weight
            brownian = u * (0.5 * sigma * sigma * u - mu)
            rate = brownian * smooth + a * jump * weight
            s0, d0, mass = s0 + smooth.real, d0 + rate.real, mass + abs(smooth.real)
            if node % 2 == 0:
                even += smooth.real
            if out.shape[1] > 1:
                by_b = u * (b + u).conjugate() * (1 / (b * ((b + u.real) ** 2 + u.imag**2)))
                if stages > 0:
                    by_b *= stages * (1 + jump)
                both, square = weight * (brownian + a * jump), u * u
                s1, d1 = s1 + (smooth * u).real, d1 + (rate * u).real
                s2, d2 = s2 + (smooth * square).real, d2 + (rate * square).real
                s3, d3 = s3 + (weight * jump).real, d3 + (both * jump).real
                s4, d4 = s4 + (weight * by_b).real, d4 + (both * by_b).real
                s5, d5 = s5 + (smooth * by_pole).real, d5 + (rate * by_pole).real
            if stages != 0:  # Shocks of nearly equal size make the integrand revive after a dip.
                size = math.exp(log.real + a * t * (abs(1 + jump) - 1 - jump.real))
            if not size * cosh * cosh > cutoff:
                break
        if abs(s0 - 2 * even) <= tolerance * abs(s0) + 1e-13 * mass:
            break
        step *= 0.5
    else:
        s0 = math.nan
    out[0, 0], out[1, 0] = s0, d0
    if out.shape[1] > 1:
        out[0, 1], out[1, 1] = s1, d1
        out[0, 2], out[1, 2] = t * s3, t * d3 + s3
        out[0, 3], out[1, 3] = a * t * s4, a * (t * d4 + s4)
        out[0, 4], out[1, 4] = -t * s1, -t * d1 - s1
        out[0, 5], out[1, 5] = sigma * t * s2, sigma * (t * d2 + s2)
        if pole < math.inf:  # The pole is the Lundberg root, which moves with the parameters.
            slope = exponent_slope(pole, p, phases)
            at_pole = jump_exponent(complex(pole), p, phases).real
            in_b = a * pole / (b * (b + pole)) * (stages * (1 + at_pole) if stages > 0 else 1.0)
            for column, partial in enumerate((at_pole, in_b, -pole, sigma * pole * pole)):
                out[0, 2 + column] -= s5 * partial / slope
                out[1, 2 + column] -= d5 * partial / slope
    height = centre * (y + 0.5 * variance * centre) + a * t * at_centre
    return height + math.log(step / math.pi) - power * math.log(unit)


@compiled
def _subtract_returns(
    h: float,
    drop: float,
    t: float,
    pole: float,
    p: Exponent,
    phases: Complex,
    mode: int,
    scale: float,
    out: Array,
) -> None:
    """Take from ``out`` the paths that were above h and have come back: Seal's identity.

    They cross h downwards for the last time at s, and fall for the remaining r = t - s: to any level, or
    by exactly ``drop`` if that is positive. The integral over s is double-exponential in logit(r / t).
    """
    lowest = exponent(0.5 * lundberg_root(0.0, p, phases), p, phases)
    centre = saddle_point(h, t, NO_POLE, LOWER, pole, p, phases)[0]
    shift = math.log1p(t * max(exponent(centre, p, phases) - lowest, 0.0)) if drop == 0 else 0.0
    top = math.asinh((shift + max(22.0, 8 + math.log(t * p[4] ** 2 / (h * h)))) / 4)
    bottom, nodes = (-3.3, 36) if mode == PRECISE else (-3.0, 24)
    tolerance = 1e-6 if mode == PRECISE else 1e-4 if mode == FINE else 1e-3
    columns = out.shape[1]
    rise, fall, total, coarse = np.zeros_like(out), np.zeros_like(out), np.zeros_like(out), np.zeros(2)
    step = (top - bottom) / nodes
    for level in range(8):
        for node in range(0 if level == 0 else 1, nodes + 1, 1 if level == 0 else 2):
            xi = bottom + node * step
            odds = math.exp(4 * math.sinh(xi) - shift)
            early, late = 1 / (1 + odds), odds / (1 + odds)
            log = invert(h, t * early, NO_POLE, LOWER, pole, p, phases, mode, rise)
            log += invert(-drop, t * late, 0 if drop > 0 else 2, LOWER, math.inf, p, phases, mode, fall)
            weight = math.exp(log - scale) * early * 4 * math.cosh(xi) * (drop if drop > 0 else 1.0)
            if weight == 0:
                continue
            value = weight * rise[0, 0] * fall[0, 0]
            rate = weight * (early * rise[1, 0] * fall[0, 0] + late * rise[0, 0] * fall[1, 0])
            total[0, 0] += value
            total[1, 0] += rate
            if level == 0 and node % 2 == 0:
                coarse[0] += 2 * step * value
                coarse[1] += 2 * step * rate
            fall[:, 1:2] = 0.0  # The fall does not depend on h.
            for i in range(1, columns):
                total[0, i] += weight * (rise[0, i] * fall[0, 0] + rise[0, 0] * fall[0, i])
                total[1, i] += weight * early * (rise[1, i] * fall[0, 0] + rise[1, 0] * fall[0, i])
                total[1, i] += weight * late * (rise[0, i] * fall[1, 0] + rise[0, 0] * fall[1, i])
        settled = True
        for row in range(1 if drop > 0 else 2):
            allowed = tolerance * abs(out[row, 0] - step * total[row, 0]) + 1e-13 * abs(out[row, 0])
            settled = settled and not abs(step * total[row, 0] - coarse[row]) > allowed
            coarse[row] = step * total[row, 0]
        if settled:
            break
        step, nodes = 0.5 * step, 2 * nodes
    else:
        step = math.nan
    for i in range(columns):
        out[0, i] -= step * total[0, i]
        out[1, i] -= step * total[1, i]


@compiled
def _evaluate(
    kind: int,
    x: float,
    t: float,
    drop: float,
    p: Exponent,
    phases: Complex,
    mode: int,
    work: Array,
    out: Array,
) -> None:
    """Fill the rows LOGPDF, LOGCDF and LOGSF of ``out`` with the value and partials in (x, a, b, mu, sigma)."""
    columns = work.shape[1]
    pole = lundberg_root(0.0, p, phases) if kind in (LAST, REFLECTED_LAST) else math.inf
    power = 0 if kind in (DENSITY, SURVIVING) else 1
    upper = power == 1 and x + 1 / pole > -t * exponent_slope(0.0, p, phases)
    scale = invert(x - drop, t, power, upper, pole, p, phases, mode, work)
    returns = kind in (FIRST, REFLECTED_LAST) and p[4] > 0
    if kind == SURVIVING:  # Far below the threshold, no path has been up there and back.
        noise = p[4] * math.sqrt(t)
        returns = drop * (min(x, drop) - 4 * noise) < 15 * noise * noise
    if returns:
        free = work.copy()
        _subtract_returns(x, drop, t, pole, p, phases, mode, scale, work)
        # So far out, the returns are lost in rounding. Without them the log is still right to leading order.
        if scale < _REMOTE and not (
            work[0, 0] / free[0, 0] > 0 and (drop > 0 or work[1, 0] / free[1, 0] > 0)
        ):
            for i in range(columns):
                work[0, i], work[1, i] = free[0, i], free[1, i]
    direct = scale + np.log(-work[0, 0] if upper else work[0, 0])
    if power == 0:
        out[LOGPDF, 0] = direct
        for i in range(1, columns):
            out[LOGPDF, i] = work[0, i] / work[0, 0]
        return
    # A level above x is the upper tail of an increment, but the lower tail of a passage time.
    near, far = (LOGSF, LOGCDF) if upper == (kind == INCREMENT) else (LOGCDF, LOGSF)
    out[near, 0] = direct
    out[far, 0] = math.log1p(-math.exp(direct)) if direct < -0.7 else np.log(-math.expm1(direct))
    out[LOGPDF, 0] = scale + np.log(-work[1, 0])
    for i in range(1, columns):
        out[LOGPDF, i] = work[1, i] / work[1, 0]
        out[near, i] = work[0, i] / work[0, 0]
        out[far, i] = -out[near, i] * math.exp(direct - out[far, 0])


@compiled
def law_values(
    kind: int, x: Array, t: Array, drop: Array, parameters: Array, phases: Complex, mode: int, slopes: bool
) -> Array:
    """Rows LOGPDF, LOGCDF and LOGSF at levels or thresholds x and times t > 0; one exponent per point.

    With ``slopes``, three more rows hold their derivatives in x.
    """
    values, work, out = (
        np.zeros((6 if slopes else 3, len(x))),
        np.zeros((2, 6 if slopes else 1)),
        np.zeros((3, 6)),
    )
    for i in range(len(x)):
        row = parameters[i]
        p = (row[0], row[1], row[2], row[3], row[4], row[5])
        if row[4] == 0 and x[i] <= row[3] * t[i]:  # The drift alone has passed x.
            atom = (
                -row[0] * t[i] if row[2] != 0 and x[i] == row[3] * t[i] and kind == INCREMENT else -math.inf
            )
            values[LOGPDF, i] = -math.inf
            values[LOGCDF, i] = atom if kind == INCREMENT else 0.0
            values[LOGSF, i] = np.log(-math.expm1(atom)) if kind == INCREMENT else -math.inf
            continue
        _evaluate(kind, x[i], t[i], drop[i], p, phases, mode, work, out)
        for j in range(len(values)):
            values[j, i] = out[j % 3, j // 3]
    return values


@compiled
def law_gradient(
    x: Array,
    t: Array,
    a: Array,
    b: Array,
    mu: Array,
    sigma: Array,
    drop: Array,
    stages: Array,
    code: Array,
    mode: Array,
) -> Array:
    """Pointwise kernel for gamma jumps or Erlang shocks: row ``code % 3`` of the law ``code // 3``.

    Invalid parameters give -inf with zero gradient, so that they can sit in the unused branch of a switch.
    """
    values, work, out = np.zeros((11, len(x))), np.zeros((2, 6)), np.zeros((3, 6))
    phases = np.zeros((2, 0), dtype=np.complex128)
    for i in range(len(x)):
        kind, row = int(code[i]) // 3, int(code[i]) % 3
        valid = (
            min(t[i], a[i], b[i], sigma[i]) > 0
            and mu[i] >= 0
            and (x[i] > 0 or kind not in (FIRST, SURVIVING))
        )
        valid = valid and (drop[i] > 0 or kind != SURVIVING)
        if not (valid and math.isfinite(x[i] + t[i] + a[i] + b[i] + mu[i] + sigma[i])):
            values[0, i] = -math.inf
            continue
        p = (a[i], b[i], stages[i], mu[i], sigma[i], contour_angle(stages[i]))
        _evaluate(kind, x[i], t[i], drop[i], p, phases, int(mode[i]), work, out)
        value, by_x, by_a, by_b, by_mu, by_sigma = out[row]
        # The partials in t and drop follow from the law's invariance to the units of time and level.
        by_t = a[i] * by_a + mu[i] * by_mu + 0.5 * sigma[i] * by_sigma
        if row == LOGPDF and kind not in (DENSITY, SURVIVING):
            by_t -= 1
        for j, entry in enumerate((value, by_x, by_t / t[i], by_a, by_b, by_mu, by_sigma)):
            values[j, i] = entry
        if kind == SURVIVING:
            values[7, i] = (b[i] * by_b - 1 - x[i] * by_x - mu[i] * by_mu - sigma[i] * by_sigma) / drop[i]
    return values
