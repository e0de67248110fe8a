import numpy as np
import pytest
from scipy import optimize, special

from sensord.analysis import calibration, models
from sensord.analysis.calibration import Quality
from sensord.matrix.quantities import BIN_HIGH, BIN_LOW

BINS = 25


def truth(alpha, delta, bins=BINS):
    """Bin probabilities by the Hurwitz zeta function, which the code under test does not use."""
    masses = special.zeta(alpha, BIN_LOW[:bins] + delta) - special.zeta(
        alpha, BIN_HIGH[:bins] + 1 + delta
    )
    return masses / masses.sum()


def coverage(fits, alpha, delta):
    holds = [
        (
            fit.alpha_interval[0] <= alpha <= fit.alpha_interval[1],
            fit.delta_interval[0] <= delta <= fit.delta_interval[1],
        )
        for fit in fits
    ]
    return np.mean(holds, axis=0)


@pytest.mark.parametrize(("alpha", "delta"), [(1.3, -0.9), (2, 0), (3, 20), (1.01, 500)])
def test_model_is_the_hurwitz_zeta_distribution(alpha, delta):
    assert models.zipf_mandelbrot(alpha, delta, BINS) == pytest.approx(
        truth(alpha, delta), rel=1e-4
    )


@pytest.mark.parametrize("windows", [1, 32])
@pytest.mark.parametrize(("alpha", "delta"), [(1.3, -0.9), (1.3, 20), (2, 0), (3, -0.9), (3, 20)])
def test_intervals_hold_the_truth(alpha, delta, windows):
    rng = np.random.default_rng(windows)
    samples = rng.multinomial(320_000 // windows, truth(alpha, delta), (200, windows))
    for share in coverage(map(calibration.fit, samples), alpha, delta):
        assert 0.90 <= share <= 0.99


@pytest.mark.parametrize("lasting", [6, 128], ids=["neighbours share flows", "all windows do"])
def test_intervals_allow_for_shared_flows(lasting):
    rng, fits = np.random.default_rng(lasting), []
    for _ in range(200):
        flows = rng.multinomial(4000, truth(1.8, 1), 128 // lasting + 1).repeat(lasting, axis=0)[
            :128
        ]
        fits.append(calibration.fit(flows + rng.multinomial(500, truth(1.8, 1), 128)))
    assert (coverage(fits, 1.8, 1) >= 0.90).all()


@pytest.mark.parametrize("alpha", [1.6, 2.2, 3.0])
def test_at_zero_offset_alpha_is_the_discrete_power_laws(alpha):
    values = np.random.default_rng(1).zipf(alpha, 500_000)
    mean_log = np.log(values).mean()
    reference = optimize.minimize_scalar(
        lambda a: a * mean_log + np.log(special.zeta(a)), bounds=(1.1, 5)
    ).x
    fit = calibration.fit(
        np.bincount(np.ceil(np.log2(values)).astype(int), minlength=49)[None, :49]
    )
    assert fit.quality is Quality.GOOD
    assert fit.alpha_interval[0] < reference < fit.alpha_interval[1]
    assert (fit.alpha, fit.delta) == pytest.approx((reference, 0), abs=0.03)


@pytest.mark.parametrize(
    ("counts", "quality", "words"),
    [
        ([0], Quality.INSUFFICIENT_DATA, "there are 0"),
        ([9, 4, 2, 1], Quality.INSUFFICIENT_DATA, "there are 16"),
        ([5000], Quality.DEGENERATE, "Every value is 1"),
        ([5000, 3], Quality.DEGENERATE, "one or two bins"),
        ([0, 0, 0, 50, 900, 50], Quality.POOR, ""),
        ([900, 100, 20, 0, 0, 0, 0, 0, 0, 700], Quality.POOR, ""),
    ],
)
def test_what_cannot_be_fitted_is_said(counts, quality, words):
    fit = calibration.fit(np.pad(counts, (0, 18 - len(counts)))[None])
    assert (fit.quality, words in fit.message) == (quality, True)
    assert (fit.alpha is None) == (quality is not Quality.POOR)


@pytest.mark.filterwarnings("error")
def test_any_histogram_gives_finite_numbers():
    rng = np.random.default_rng(2)
    for _ in range(150):
        shape = rng.integers(1, 7), rng.integers(9, 42)
        windows = (10 ** rng.uniform(0, 7, shape) * (rng.random(shape) < rng.random())).astype(int)
        fit = calibration.fit(windows)
        if fit.alpha is not None:
            numbers = [
                fit.alpha,
                fit.delta,
                fit.distance,
                *(fit.alpha_interval or ()),
                *(fit.delta_interval or ()),
            ]
            gaussian = models.gaussian(*calibration.best_gaussian(windows.sum(axis=0)), shape[1])
            assert np.isfinite([*numbers, *gaussian]).all()
            assert fit.delta > -1


def test_best_gaussian_recovers_a_gaussian():
    values = np.random.default_rng(3).normal(12, 4, 200_000).round()
    counts = np.bincount(np.ceil(np.log2(values[values >= 1])).astype(int))
    assert calibration.best_gaussian(counts) == pytest.approx((12, 4), rel=0.02)
