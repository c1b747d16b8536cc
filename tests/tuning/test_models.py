"""`demix` on models that users declare, on coherent dictionaries, and its checks of itself."""

import warnings

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose
from pylops import Identity
from pylops.signalprocessing import DCT, DWT, Convolve1D, Convolve2D

from lqopt import (
    MCP,
    TV,
    Analysis,
    Component,
    Confined,
    ConvergenceWarning,
    Lq,
    Problem,
    Schatten,
    SplitBregman,
    datasets,
    demix,
)
from tests.tuning.problems import gaussian, mixture, tones_and_spikes

N = 160
STEPS = np.repeat([0.0, 4, 0, 6, -3], N // 5)


def bell(size, width):
    return Convolve1D(size, np.exp(-(np.arange(-12, 13) ** 2) / (2 * width**2)), offset=12)


FAMILIES = {
    "convolution": lambda: bell(N, 2.5),
    "steps": lambda: pylops.CausalIntegration(N),
    "polynomials": lambda: np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, N), 20),
    "wavelets": lambda: DWT(256, wavelet="db4", level=4).H,
    "uncentred": lambda: 300 + gaussian(N, 40),
    "long convolution": lambda: bell(1400, 2.5),
}


def scattered(rng, size, count):
    x = np.zeros(size)
    x[rng.choice(size - 1, count, replace=False)] = rng.uniform(
        1, 3, count
    )  # A last step is a spike.
    return x


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def distance(found, truth):
    return np.sqrt(np.mean(np.abs(found - truth) ** 2))


def picture():
    return datasets.photograph()[100:196:2, 200:296:2].mean(axis=2) / 255


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_answer_is_near_least_squares_on_the_true_support(family, declared):
    operator = FAMILIES[family]()
    matrix = operator if isinstance(operator, np.ndarray) else operator.todense()
    (rows, columns), misses = matrix.shape, 0
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x, spikes, scale = scattered(rng, columns, 5), 4 * scattered(rng, rows, 4), 100.0**seed
        y = matrix @ x + spikes + 0.02 * rng.standard_normal(rows)
        told = np.linalg.lstsq(np.c_[matrix[:, x != 0], np.eye(rows)[:, spikes != 0]], y)[0][:5]
        parts = operator, Identity(rows)
        if declared:
            parts = [Component(part, Confined(Lq(0.5), sign=1)) for part in parts]
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = demix(scale * y, *parts)
        least = max(distance(matrix[:, x != 0] @ told, matrix @ x), 0.02 * (5 / rows) ** 0.5)
        near = distance(result.signals["x1"] / scale, matrix @ x) < 3 * least
        assert near or result.choices["doubts"]
        assert not declared or min(part.min() for part in result.coefficients.values()) == 0
        misses += not near
    assert misses <= 1


@pytest.mark.parametrize("penalty", [MCP(1.0), pyproximal.L1(), Lq(0.5) + pyproximal.Box(0, 3)])
def test_a_penalty_keeps_its_kind(penalty):
    matrix, x = gaussian(60, 120), scattered(np.random.default_rng(0), 120, 6)
    result = demix(matrix @ x + 0.05 * noise(60), Component(matrix, penalty, name="own"))
    assert type(result.problem.model.components[0].penalty) is type(penalty)
    assert result.choices["minimises"]
    assert datasets.relative_error(x, result.coefficients["own"]) < 0.02


def test_supports_and_free_components_are_kept():
    allowed, trend = np.arange(N) < 80, np.vander(np.linspace(-1, 1, N), 3)
    x = np.r_[scattered(np.random.default_rng(0), 80, 4), np.zeros(80)]
    y = bell(N, 2) @ x + trend @ [5, 1e-3, 100] + 0.02 * noise(N)
    peaks = Component(bell(N, 2), Confined(Lq(0.5), support=allowed))
    result = demix(y, peaks + Component(trend, Confined()))
    assert_allclose(result.coefficients["x1"], x, atol=0.05)
    assert result.coefficients["x2"].all()


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_total_variation_gets_nearly_its_best_weight(scale):
    clean, part = picture(), Component(Identity((48, 48)), TV(1))
    y = clean + 0.05 * noise(48, 48)
    result = demix(scale * y, part)
    grid = (SplitBregman().solve(Problem(part, y, beta=b), tol=1e-3) for b in (0.03, 0.06, 0.12))
    best = min(distance(each.signals["x1"], clean) for each in grid)
    assert distance(result.signals["x1"] / scale, clean) < 1.1 * best
    assert result.choices["noise"] / scale == pytest.approx(0.05, rel=0.25)
    assert result.objective == pytest.approx(
        SplitBregman().solve(result.problem).objective, rel=5e-3
    )


@pytest.mark.parametrize("prior", ["tv", "dct"])
def test_deblurring_under_impulses_beats_the_blurred_picture(prior):
    clean, hump = picture(), np.exp(-(np.arange(-3, 4) ** 2) / 3)
    blur = Convolve2D(clean.shape, np.outer(hump, hump) / hump.sum() ** 2, offset=(3, 3))
    y = np.where(noise(48, 48, seed=1) > 1, 1, blur @ clean + 0.003 * noise(48, 48))
    basis = Identity(clean.shape) if prior == "tv" else DCT(clean.shape).H
    part = Component(basis, TV(1)).through(blur) if prior == "tv" else blur @ basis
    found = basis @ demix(y, part, Identity(y.shape)).coefficients["x1"]
    assert distance(found, clean) < 0.7 * distance(blur @ clean, clean)


def test_jumps_and_kinks_are_found_in_uneven_noise_with_gaps():
    deviations, missing = np.where(np.arange(N) % 2, 0.05, 2), np.arange(N) % 32 == 10
    kinked = np.interp(np.arange(N), [0, 60, 100, N], [0, 5, 1, 4])
    for clean, penalty in (
        (STEPS, TV(0.5)),
        (kinked, Analysis(Lq(0.5), pylops.SecondDerivative(N))),
    ):
        y = np.where(missing, np.nan, clean + deviations * noise(N))
        result = demix(y, Component(Identity(N), penalty), noise=deviations, mask=missing)
        assert np.median(np.abs(result.signals["x1"] - clean)) < 0.02


def test_each_addend_of_a_sum_gets_a_weight():
    result = demix(STEPS + 0.3 * noise(N), Component(Identity(N), Lq(1) + TV(1)))
    assert len(result.choices["weights"][0]) == 2
    assert distance(result.signals["x1"], STEPS) < 0.15


def test_low_rank_with_outliers_and_gaps_is_exact():
    low, part = noise(50, 2) @ noise(2, 40, seed=1), Identity((50, 40))
    y, missing = low + 8 * (noise(50, 40, seed=2) > 1.4), noise(50, 40, seed=3) > 1
    result = demix(np.where(missing, np.nan, y), Component(part, Schatten(0.5)), part, mask=missing)
    assert_allclose(result.signals["x1"], low, atol=1e-4)
    assert result.choices["noise"] == 0


def test_choices_say_what_ran():
    operators = tones_and_spikes(128)
    y = mixture(operators, 8)[0]
    learnt, declared = demix(y, *operators), demix(y, *(Component(a, Lq(0.5)) for a in operators))
    assert (learnt.choices["minimises"], declared.choices["minimises"]) == (False, True)
    assert "no ℓq objective" in learnt.choices["method"]
    assert declared.choices["q"] == (0.5, 0.5)


@pytest.mark.parametrize(
    ("y", "parts", "options", "doubt"),
    [
        (noise(N), [gaussian(N, 5)], {"noise": 0.01}, "does not explain the data"),
        (noise(128), tones_and_spikes(128), {}, "could not predict|no clearly sparse"),
        (50 + noise(N), [gaussian(N, 3), Identity(N)], {"q": 1, "beta": 1e-3}, "swallowed"),
    ],
)
def test_a_doubtful_answer_says_so(y, parts, options, doubt):
    with pytest.warns(ConvergenceWarning) as caught:
        result = demix(y, *parts, **options)
    assert [str(each.message) for each in caught] == list(result.choices["doubts"])
    assert any(word in " ".join(result.choices["doubts"]) for word in doubt.split("|"))


@pytest.mark.parametrize(
    ("parts", "options", "cause"),
    [
        ([Identity(8), Lq(1)], {}, "goes with its operator"),
        ([Component(Identity(8), Lq(1), balanced=True)], {}, "balanced"),
        ([Component(Identity(8), Schatten(1))], {}, "needs a matrix"),
        ([Component(Identity(8), TV(1))], {"q": 0.5}, "bare operators"),
    ],
)
def test_a_composition_that_cannot_work_is_refused(parts, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        demix(np.ones(8), *parts, **options)
