"""Derivatives and differences of log-gamma, callable from compiled kernels."""

import math

from bayesdeg.numerics.compiled import compiled

_ASYMPTOTIC = 12.0  # From here on, the Stirling series below are good to 1e-15.


@compiled
def digamma(x: float) -> float:
    """First derivative of log-gamma, for x > 0."""
    if not x > 0.0:
        return -math.inf if x == 0.0 else math.nan
    shift = 0.0
    while x < _ASYMPTOTIC:
        shift -= (2.0 * x + 1.0) / (x * (x + 1.0))
        x += 2.0
    w = 1.0 / (x * x)
    tail = w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w * (1 / 132 - w * 691 / 32760)))))
    return shift + math.log(x) - 0.5 / x - tail


@compiled
def trigamma(x: float) -> float:
    """Second derivative of log-gamma, for x > 0."""
    if not x > 0.0:
        return math.inf if x == 0.0 else math.nan
    shift = 0.0
    while x < _ASYMPTOTIC:
        shift += 1.0 / (x * x)
        x += 1.0
    w = 1.0 / (x * x)
    tail = w * (1 / 6 - w * (1 / 30 - w * (1 / 42 - w * (1 / 30 - w * (5 / 66 - w * 691 / 2730)))))
    return shift + (1.0 + 0.5 / x + tail) / x


@compiled
def _stirling_remainder(x: float) -> float:
    w = 1.0 / (x * x)
    return (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w * (1 / 1188 - w * 691 / 360360))))) / x


@compiled
def lgamma1p(x: float) -> float:
    """Log-gamma of 1 + x, to full relative accuracy for small x >= 0."""
    if x > 0.01:
        return math.lgamma(1.0 + x)
    tail = 0.20738555102867398 - x * (0.16955717699740819 - x * 0.14404989676884612)
    tail = 0.8224670334241132 - x * (0.40068563438653143 - x * (0.27058080842778454 - x * tail))
    return x * (x * tail - 0.5772156649015329)


@compiled
def log_rising(x: float, k: float) -> float:
    """Log of Gamma(x + k) / Gamma(x), without cancellation for large x."""
    if x < _ASYMPTOTIC:
        return math.lgamma(x + k) - math.lgamma(x)
    main = (x - 0.5) * math.log1p(k / x) + k * (math.log(x + k) - 1.0)
    return main + (_stirling_remainder(x + k) - _stirling_remainder(x))


@compiled
def log_poisson(k: float, z: float) -> float:
    """Log of z^k e^-z / Gamma(k + 1), without cancellation for large k."""
    if k < _ASYMPTOTIC:
        return k * math.log(z) - z - lgamma1p(k)
    excess = (z - k) / k
    ratio = math.log1p(excess) if abs(excess) < 0.5 else math.log(z) - math.log(k)
    return k * (ratio - excess) - 0.5 * math.log(2.0 * math.pi * k) - _stirling_remainder(k)


@compiled
def log1mexp(x: float) -> float:
    """Log of 1 - e^x, for x <= 0."""
    return math.log(-math.expm1(x)) if x > -0.7 else math.log1p(-math.exp(x))
