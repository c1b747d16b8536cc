from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pylops import Identity
from pylops.signalprocessing import DCT

from lqopt import Component, L2q, Lq, Problem, datasets
from lqopt.tuning import regularisation_path, select


def problem_of(draw, q=0.5, scale=1.0, **level):
    return Problem(sum(Component(A, Lq(q)) for A in draw.operators), scale * draw.y, **level)


def errors_in_db(path, truth):
    errors = [datasets.relative_error(truth, result.coefficients["x1"]) for result in path.results]
    return 20 * np.log10(errors)


@pytest.mark.parametrize("by", ["sparsity", "held-out", "noise"])
def test_the_chosen_beta_is_near_the_one_that_the_truth_picks(by):
    regrets = []
    for seed in range(4):
        draw = datasets.separation(10, snr=25, seed=seed)
        problem, betas = problem_of(draw, noise=draw.noise), np.geomspace(1, 1e-3, 13)
        path = regularisation_path(problem, betas, vary="beta", niter=200)
        errors = errors_in_db(path, draw.coefficients[0])
        regrets.append(errors[[0, select(path, by).index, -1]] - errors.min())
    largest, chosen, smallest = np.mean(regrets, axis=0)
    assert chosen < 2.5
    assert min(largest, smallest) > 5


@pytest.mark.parametrize("by", ["sparsity", "held-out"])
@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_the_chosen_weight_removes_spikes_from_channels(by, dtype):
    rng, size = np.random.default_rng(0), 200
    truth, spikes = np.zeros((2, size, 2), dtype)
    truth[rng.choice(size, 12, replace=False)] = rng.standard_normal((12, 2))
    spikes[rng.choice(size, 40, replace=False)] = 3
    truth *= 1 + 1j if truth.dtype.kind == "c" else 1
    cosines = DCT(size).H
    y = (cosines.todense() @ truth + spikes).astype(dtype)
    model = Component(cosines, L2q(0.5)) + Component(Identity(size), L2q(0.5))
    path = regularisation_path(Problem(model, y), [1e3, 1, 1e-3], niter=400)
    choice = select(path, by, folds=4)
    assert choice.value == 1
    assert datasets.relative_error(truth, choice.result.coefficients["x1"]) < 0.01


def test_the_chosen_weight_suits_a_signal_that_is_only_compressible():
    clean = datasets.photograph()[215:295, 224:304]
    damaged, _ = datasets.salt_and_pepper(clean, salt=1, per_channel=False, seed=1)
    model = Component(DCT((80, 80)).H, L2q(0.7)) + Component(Identity((80, 80)), L2q(0.4))
    problem = Problem(model, damaged.astype(np.float32))
    path = regularisation_path(problem, [0.1, 0.2, 0.3, 0.45, 0.7, 1.5], warm=False)
    errors = [datasets.relative_error(clean, result.signals["x1"]) for result in path.results]
    assert errors[select(path).index] < 1.1 * min(errors) < 0.7 * min(errors[0], errors[-1])


def test_held_out_measurements_do_not_reach_the_fit():
    """The identity predicts nothing that it has not seen, so every error is the datum itself."""
    problem = Problem(Component(Identity(30), Lq(1)), 2.0 * (-1) ** np.arange(30))
    choice = select(regularisation_path(problem, [1, 1e-3], x0=[problem.y]), "held-out")
    assert_allclose(choice.scores, 2)


def test_held_out_scores_scale_with_the_data_and_ignore_the_executor():
    draw = datasets.separation(5, size=40, snr=20, seed=0)
    plain, large = (
        regularisation_path(problem_of(draw, scale=s), s**1.5 * np.array([1, 0.1]), vary="beta")
        for s in (1.0, 1e6)
    )
    scores = select(plain, "held-out", folds=4).scores
    assert_allclose(select(large, "held-out", folds=4).scores, 1e6 * scores, rtol=1e-4)
    with ThreadPoolExecutor(2) as executor:
        assert_array_equal(select(plain, "held-out", folds=4, executor=executor).scores, scores)


def test_large_data_takes_one_fold_and_shares_it_out():
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, task):
            self.tasks += 1
            return super().submit(task)

    y = np.cos(0.01 * np.arange(50_000))
    path = regularisation_path(
        Problem(Component(DCT(y.size).H, Lq(1)), y), [9, 3, 1], warm=False, niter=3
    )
    with Counting(2) as executor:
        spread = select(path, "held-out", executor=executor)
    assert executor.tasks == 3
    assert_allclose(spread.scores, select(path, "held-out").scores, rtol=1e-12)


def test_a_path_that_stops_short_gives_a_warning():
    path = regularisation_path(problem_of(datasets.separation(10, seed=0)), [1, 100, 1000])
    with pytest.warns(UserWarning, match="wider range"):
        assert select(path).value == 1


def test_plot_marks_the_choice_under_the_scores():
    path = regularisation_path(problem_of(datasets.separation(10, seed=0)), [1e-3, 1, 1e3])
    choice = select(path)
    scores, mark = choice.plot().axes[-1].lines
    assert_array_equal(scores.get_ydata(), choice.scores)
    assert mark.get_xdata()[0] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "truth"}, "by must be"),
        ({"by": "noise"}, "standard deviation"),
        ({"by": "noise", "noise": -1.0}, "standard deviation"),
        ({"noise": 0.1}, "makes no use of noise"),
        ({"by": "held-out", "folds": 1}, "from 2 to the 128"),
        ({"by": "held-out", "folds": 129}, "from 2 to the 128"),
    ],
)
def test_bad_arguments_are_named(options, message):
    path = regularisation_path(problem_of(datasets.separation(3, seed=0)), [1], niter=1)
    with pytest.raises(ValueError, match=message):
        select(path, **options)


@pytest.mark.parametrize("by", ["sparsity", "held-out"])
def test_a_photograph_gets_a_weight_near_the_best(by):
    clean = datasets.photograph()[200:264:2, 230:294:2].astype(np.float32)
    y = np.where(np.random.default_rng(0).random((32, 32, 1)) < 0.3, np.float32(255), clean)
    model = Component(DCT((32, 32)).H, L2q(0.7)) + Component(Identity((32, 32)), L2q(0.4))
    path = regularisation_path(Problem(model, y), np.geomspace(0.04, 1.2, 10))
    errors = [np.linalg.norm(result.signals["x1"] - clean) for result in path.results]
    assert errors[select(path, by, folds=4).index] < 10 ** (1.5 / 20) * min(errors)


def test_missing_measurements_are_neither_fitted_nor_held_out():
    draw = datasets.separation(6, snr=30, seed=0)
    missing = np.arange(128) % 8 == 0
    model = sum(Component(A, Lq(0.5)) for A in draw.operators)
    problem = Problem(model, np.where(missing, np.nan, draw.y), mask=missing)
    choice = select(
        regularisation_path(problem, [10, 0.03, 1e-5], vary="beta"), "held-out", folds=4
    )
    assert choice.value == 0.03
