import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pylops import Identity

from lqopt import (
    IRLS,
    MCP,
    Component,
    Confined,
    FourBlockADMM,
    L2q,
    Lq,
    Problem,
    ProximalBCD,
    StandardADMM,
    datasets,
)
from lqopt.tuning import regularisation_path

Y = np.random.default_rng(0).standard_normal((40, 3))


def separation(q=(0.5, 0.5), mu=1.0, scale=1.0, **level):
    draw = datasets.separation(6, size=48, seed=0)
    first, second = draw.operators
    model = Component(first, Lq(q[0], mu)) + Component(second, Lq(q[1]))
    return Problem(model, scale * draw.y, **level)


def denoising(penalty, y=Y, **level):
    return Problem(Component(Identity(len(y)), penalty), y, **level)


def soft(y, threshold):
    return np.sign(y) * np.maximum(np.abs(y) - threshold, 0)


def test_beta_path_is_soft_thresholding_in_the_order_given():
    betas = [1.0, 4.0, 0.25, 2.0]
    path = regularisation_path(denoising(Lq(1)), betas)
    assert path.vary == "beta"
    assert_array_equal(path.values, betas)
    for place, beta in enumerate(betas):
        expected = soft(Y, beta / 2)
        assert_allclose(path.results[place].coefficients["x1"], expected, atol=1e-6)
        assert path.nonzeros["x1"][place] == np.count_nonzero(expected)
        assert_allclose(path.residuals[place], np.sqrt(np.mean((Y - expected) ** 2)), rtol=1e-5)


WEIGHTS = np.linspace(0.5, 2, 40)


@pytest.mark.parametrize(
    "penalty",
    [
        lambda w: Lq(0.5, 0.7 * w),
        lambda w: Lq(1, w * WEIGHTS),
        lambda w: L2q(1, w),
        lambda w: MCP(1.0, sigma=w),
        lambda w: Confined(Lq(1, w), sign=1),
        lambda w: Confined(sign=1),
        lambda w: pyproximal.L1(sigma=w),
        lambda w: pyproximal.L21(3, sigma=w),
    ],
)
def test_a_weight_multiplies_any_penalty_and_leaves_the_original(penalty):
    problem = denoising(penalty(1.0), beta=1.0)
    path = regularisation_path(problem, [0.4, 2.5], vary="x1", warm=False)
    for weight, result in zip(
        (0.4, 2.5, 1), (*path.results, ProximalBCD().solve(problem)), strict=True
    ):
        direct = ProximalBCD().solve(denoising(penalty(weight), beta=1.0))
        assert_allclose(result.coefficients["x1"], direct.coefficients["x1"], atol=1e-5)
        assert_allclose(result.objective, direct.objective, rtol=1e-6)
        assert result.conditions.satisfied


@pytest.mark.parametrize("solver", [ProximalBCD(), FourBlockADMM(), IRLS()])
def test_a_warm_path_recovers_the_truth(solver):
    truth = datasets.separation(6, size=48, seed=0).coefficients[0]
    path = regularisation_path(separation(), [0.7, 1, 1.4], solver=solver)
    for result in path.results:
        assert datasets.relative_error(truth, result.coefficients["x1"]) < 1e-4
    assert not hasattr(solver, "problem")


def test_warm_starts_save_iterations_on_a_convex_path_and_change_nothing():
    problem, betas = separation((1, 1)), np.geomspace(2, 0.01, 20)
    warm, cold = (regularisation_path(problem, betas, vary="beta", warm=w) for w in (True, False))
    assert_allclose(*([r.objective for r in path.results] for path in (warm, cold)), rtol=1e-6)
    warm_count, cold_count = (sum(r.iterations for r in path.results) for path in (warm, cold))
    assert warm_count < cold_count / 2


def test_x0_starts_every_cold_solve():
    start = [np.arange(48.0), np.ones(48)]
    path = regularisation_path(separation(), [1, 2], x0=start, warm=False, niter=0)
    for result in path.results:
        assert_array_equal(result.coefficients["x1"], start[0])


@pytest.mark.parametrize("vary", ["x1", "x2", "beta"])
def test_default_values_follow_the_scale_of_the_data(vary):
    q = (0.5, 0.5) if vary == "beta" else (0.7, 0.4)
    plain, large = (
        regularisation_path(separation(q, scale=scale), vary=vary, niter=2000) for scale in (1, 1e6)
    )
    power = {"x1": q[1] - q[0], "x2": q[0] - q[1], "beta": 2 - q[0]}[vary]
    assert_allclose(large.values, plain.values * 1e6**power)
    middle = len(plain.values) // 2
    expected = 1e6 * plain.results[middle].signals["x1"]
    assert_allclose(large.results[middle].signals["x1"], expected, atol=100)


def test_beta_follows_the_noise_along_a_weight():
    path = regularisation_path(separation(noise=0.01), [0.2, 5])
    expected = [separation(mu=mu, noise=0.01).beta for mu in (0.2, 5)]
    assert_allclose([result.problem.beta for result in path.results], expected)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_an_executor_changes_nothing(pool):
    with pool(2) as executor:
        for warm in (True, False):
            serial, spread = (
                regularisation_path(separation(), [2, 0.3, 1, 0.5, 4], warm=warm, executor=each)
                for each in (None, executor)
            )
            for one, other in zip(serial.results, spread.results, strict=True):
                assert_array_equal(one.coefficients["x1"], other.coefficients["x1"])


def test_plot_draws_sorted_counts_and_marks_unfinished_solves():
    path = regularisation_path(denoising(Lq(1)), [1.0, 4.0, 0.25], niter=1)
    counts = pickle.loads(pickle.dumps(path)).plot().axes[0]
    assert_array_equal(counts.lines[0].get_xdata(), [0.25, 1, 4])
    assert_array_equal(counts.lines[0].get_ydata(), path.nonzeros["x1"][[2, 0, 1]])
    assert [text.get_text() for text in counts.get_legend().texts] == ["x1", "not converged"]


@pytest.mark.parametrize(("beta", "panels"), [(None, []), (0.1, ["RMS residual"])])
def test_plot_leaves_out_the_residual_of_an_exact_fit(beta, panels):
    figure = regularisation_path(separation(beta=beta), [0.5, 2]).plot()
    assert [ax.get_ylabel() for ax in figure.axes] == ["nonzeros", *panels]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"values": []}, ValueError, "positive finite"),
        ({"values": 3.0}, ValueError, "sequence"),
        ({"values": [1, 0]}, ValueError, "positive finite"),
        ({"values": [np.nan]}, ValueError, "positive finite"),
        ({"vary": "mu"}, ValueError, "one of the components"),
        ({"vary": "beta", "solver": StandardADMM()}, ValueError, "ignores beta"),
        ({"solver": ProximalBCD}, TypeError, "such as ProximalBCD"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        regularisation_path(separation(), **options)
