"""`SplitBregman`, against linear programmes, other solvers and known signals."""

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose
from pylops import Identity
from scipy.optimize import linprog

from lqopt import FISTA, IRLS, TV, Component, Confined, Lq, Problem, Schatten, SplitBregman
from tests.tuning.problems import error, gaussian, mixture

STEPS = np.repeat([1.0, 4, 2, 0], 12)


@pytest.mark.parametrize("weighted", [False, True])
def test_blurred_steps_under_outliers_reach_the_linear_programme(weighted):
    rng, n = np.random.default_rng(0), STEPS.size
    blur = pylops.Smoothing1D(5, n)
    y = blur @ STEPS + 5 * (rng.random(n) < 0.2) + 0.05 * rng.standard_normal(n)
    missing = weighted & (rng.random(n) < 0.2)
    noise = rng.uniform(1, 3, n) * 1e-7 if weighted else None
    model = Component(Identity(n), TV(1, 0.7)).through(blur) + Component(Identity(n), Lq(1))
    result = SplitBregman().solve(Problem(model, y, beta=1e-6, mask=missing, noise=noise))

    rows = np.vstack([blur.todense()[~missing], 0.7 * np.diff(np.eye(n), axis=0)])
    goal, slack = np.r_[y[~missing], np.zeros(n - 1)], np.eye(len(rows))
    bounds = [(None, None)] * n + [(0, None)] * (2 * len(rows))
    costs = np.r_[np.zeros(n), np.ones(2 * len(rows))]
    least = linprog(costs, A_eq=np.hstack([rows, slack, -slack]), b_eq=goal, bounds=bounds).fun
    assert result.converged
    assert result.objective == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("penalty", [Lq(1), Confined(Lq(1), sign=1), pyproximal.Euclidean(3.0)])
@pytest.mark.parametrize("columns", [60, 700])
def test_it_agrees_with_fista(penalty, columns):
    matrix = gaussian(40, columns) * np.geomspace(0.5, 2, columns)
    problem = Problem(Component(matrix, penalty), mixture([matrix], 5)[0], beta=20.0)
    ours, theirs = (solver.solve(problem) for solver in (SplitBregman(), FISTA()))
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)


@pytest.mark.parametrize("q", [0, 0.5])
def test_reweighting_recovers_what_l1_does_not(q):
    matrix = gaussian(60, 150)
    y, truth = mixture([matrix], 26)
    found, convex = (
        SplitBregman().solve(Problem(Component(matrix, Lq(p)), y), niter=900, warn=False)
        for p in (q, 1)
    )
    assert error(truth, found) < 1e-4 < 0.01 < error(truth, convex)


def test_a_large_matrix_of_low_rank_needs_no_full_decomposition(monkeypatch):
    rng = np.random.default_rng(0)
    low = rng.standard_normal((160, 14)) @ rng.standard_normal((14, 170))
    shapes, svd = [], np.linalg.svd
    monkeypatch.setattr(np.linalg, "svd", lambda a, **k: shapes.append(a.shape) or svd(a, **k))
    problem = Problem(Component(Identity(low.shape), Schatten(1)), low, beta=40.0)
    found = SplitBregman().solve(problem).signals["x1"]
    assert min(map(min, shapes)) < 50 and shapes.count(low.shape) == 0  # noqa: PT018
    left, values, right = svd(low, full_matrices=False)
    assert_allclose(found, left * np.maximum(values - 20, 0) @ right, atol=1e-3)


@pytest.mark.parametrize("factorise", [True, False])
def test_irls_keeps_to_signs_and_supports_and_leaves_free_entries_free(factorise):
    matrix, allowed = gaussian(30, 50), np.arange(50) % 5 > 0
    model = Component(matrix, Confined(Lq(1), sign=1, support=allowed))
    problem = Problem(
        model + Component(np.ones((30, 1)), Confined()), 3 + matrix[:, :6].sum(1), beta=5
    )
    ours = IRLS(factorise=factorise).solve(problem)
    assert ours.objective == pytest.approx(SplitBregman().solve(problem).objective, rel=1e-4)
