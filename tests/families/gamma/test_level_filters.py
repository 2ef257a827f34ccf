import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from bayesdeg.families.gamma.kernels.level_filters import FREE, KNOWN, noisy, rounded
from bayesdeg.families.gamma.kernels.noisy_step import peak_of, tilted_moments


@pytest.mark.parametrize("k", [1e-4, 0.3, 2.0, 7.9, 8.1, 30.0])
@pytest.mark.parametrize("z", [-300.0, -4.0, 0.0, 0.02, 3.0, 7.9, 8.1, 10.0, 25.0])
def test_tilted_moments_agree_with_the_parabolic_cylinder_function(k, z):
    def log_integral(k, z):
        return mp.loggamma(k) + z**2 / 4 + mp.log(mp.pcfd(-k, -z))

    def in_z(k):
        """The value and three derivatives, by central differences that lose 21 of the 35 digits."""
        far_low, low, middle, high, far_high = (log_integral(k, z + n * step) for n in range(-2, 3))
        third = (far_high - 2 * high + 2 * low - far_low) / (2 * step**3)
        return np.array([middle, (high - low) / (2 * step), (high - 2 * middle + low) / step**2, third])

    with mp.workdps(35):
        step = mp.mpf("1e-7")
        below, above = in_z(k * (1 - step)), in_z(k * (1 + step))
        at, in_k = (above + below) / 2, (above - below) / (2 * k * step)
        exact = [float(value) for value in (at[0], in_k[0], *at[1:], *in_k[1:3])]
    peak = peak_of(k, z)
    exact[0] -= k * np.log(peak) + peak * (z - peak / 2)
    np.testing.assert_allclose(tilted_moments(k, z), exact, rtol=2e-5, atol=2e-6)


@pytest.mark.parametrize("k", [1e12, 1e40])
def test_wear_free_of_chance_leaves_the_density_of_the_noise(k):
    found = noisy(np.array([k, k, k, np.inf, 0.1]), *arguments([0.0, 1.2, 1.9], KNOWN))[0][0]
    if k < 1e20:
        assert found == pytest.approx(stats.norm.logpdf([0.2, -0.1], scale=0.1).sum(), abs=1e-7)
    else:  # Beyond double precision the value means little, but the sum must end.
        assert not found > 10


def arguments(wear, opening=FREE, cells=15):
    interval = np.r_[opening, np.arange(len(wear) - 1) % 2]
    return interval, np.asarray(wear, float), np.array([0, len(wear)]), np.r_[np.arange(len(wear)), cells]


def simulated_levels(rng, k, b, r, steps, size):
    rates = b if r == np.inf else rng.gamma(r, b / r, (size, 1))
    return np.cumsum(rng.gamma(np.resize(k, steps), size=(size, steps)) / rates, axis=1)


@pytest.mark.parametrize("r", [np.inf, 6.0])
@pytest.mark.parametrize("opening", [FREE, KNOWN])
@pytest.mark.parametrize(("k", "wear"), [([2.0, 1.0], [0, 0.5, 0.5, 1.5]), ([0.3, 0.2], [0, 0, 0.5, 0.5])])
def test_rounded_likelihood_is_the_frequency_of_the_readings(r, opening, k, wear):
    rng, size = np.random.default_rng(3), 2_000_000
    start = rng.uniform(-0.25, 0.25, (size, 1)) * (opening == FREE)
    levels = start + simulated_levels(rng, k, 4.0, r, 3, size)
    match = (np.round(levels / 0.5) * 0.5 == wear[1:]).all(axis=1)
    unit = rounded(np.array([*k, 4.0, r, 0.5]), *arguments(wear, opening, 25))[1][0]
    assert np.exp(unit[0]) == pytest.approx(match.mean(), rel=0.025)
    assert unit[1] == pytest.approx(levels[match, -1].mean(), abs=0.005)
    assert unit[2] == pytest.approx(levels[match, -1].var(), rel=0.05)


@pytest.mark.parametrize("r", [np.inf, 6.0])
@pytest.mark.parametrize(("k", "tolerance"), [([6.0, 4.0], 0.02), ([0.6, 0.4], 0.1)])
def test_noisy_likelihood_is_close_to_importance_sampling(r, k, tolerance):
    rng, sd = np.random.default_rng(4), 0.3
    wear = np.r_[0, simulated_levels(rng, k, 4.0, np.inf, 4, 1)[0]] + rng.normal(0, sd, 5)
    levels = rng.normal(wear[0], sd, (1_000_000, 1)) + simulated_levels(rng, k, 4.0, r, 4, 1_000_000)
    weights = stats.norm.pdf(wear[1:], levels, sd).prod(axis=1)
    unit = noisy(np.array([*k, 4.0, r, sd]), *arguments(wear))[1][0]
    assert unit[0] == pytest.approx(np.log(weights.mean()), abs=tolerance)
    mean = np.average(levels[:, -1], weights=weights)
    assert unit[1] == pytest.approx(mean, abs=0.2 * tolerance)
    assert unit[2] == pytest.approx(
        np.average((levels[:, -1] - mean) ** 2, weights=weights), rel=2 * tolerance
    )


def test_without_noise_the_filter_gives_the_closed_form_with_unit_effects():
    wear, k, b, r = np.array([0, 0.4, 0.5, 1.3, 1.5]), np.array([2.0, 1.0, 2.0, 1.0]), 4.0, 5.0
    exact = ((k - 1) * np.log(np.diff(wear)) - special.gammaln(k)).sum() + r * np.log(r / b)
    exact += special.gammaln(r + 6) - special.gammaln(r) - (r + 6) * np.log(r / b + 1.5)
    unit = noisy(np.array([2.0, 1.0, b, r, 1e-4]), *arguments(wear))[1][0]
    assert unit[0] == pytest.approx(exact, abs=2e-4)
    assert unit[4:] == pytest.approx([(r + 6) / (r / b + 1.5), r + 6], rel=2e-3)


@pytest.mark.parametrize("kernel", [noisy, rounded])
@pytest.mark.parametrize(("r", "tolerance"), [(np.inf, 1e-5), (9.0, 0.01)])
def test_gradients_agree_with_differences(kernel, r, tolerance):
    interval, *rest = arguments([0, 0.5, 0.5, 1.5, 4.0, 1.0, 1.0, 2.0])
    interval[5] = FREE
    point = np.array([2.0, 0.4, 3.0, r, 0.5])
    gradient = kernel(point, interval, *rest)[0][1:]
    for at in [0, 1, 2] + [3] * (r < np.inf) + [4] * (kernel is noisy):
        step = np.eye(5)[at] * 1e-5
        up, down = (kernel(point + sign * step, interval, *rest)[0][0] for sign in (1, -1))
        assert gradient[at] == pytest.approx((up - down) / 2e-5, abs=tolerance, rel=tolerance)
