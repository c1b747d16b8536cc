"""What "converged" promises, and what a run keeps to itself."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pylops import Identity
from pylops.optimization.callback import Callbacks
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path

from lqopt import (
    FISTA,
    IRLS,
    TV,
    BregmanBCD,
    Component,
    Confined,
    ConvergenceWarning,
    FourBlockADMM,
    Lq,
    Problem,
    ProximalBCD,
    Solver,
    StagewisePursuit,
    StandardADMM,
    datasets,
)
from tests import reference

PROXIMAL = [ProximalBCD, FourBlockADMM, StandardADMM, FISTA]


def separation(seed=0, q=0.5, scale=1, **options):
    draw = datasets.separation(12, seed=seed)
    return Problem(sum(Component(A, Lq(q)) for A in draw.operators), scale * draw.y, **options)


@pytest.fixture(scope="module")
def diabetes():
    features, y = load_diabetes(return_X_y=True, scaled=False)
    A = np.c_[features, np.ones(len(y))]
    least = reference.least_l1(A, np.eye(len(y)), y, 1)[0]
    return Problem(Component(A, Lq(1)) + Component(Identity(len(y)), Lq(1)), y), least


@pytest.mark.parametrize("solver", PROXIMAL)
def test_a_run_that_creeps_says_so_and_names_a_solver(diabetes, solver):
    problem, least = diabetes
    with pytest.warns(ConvergenceWarning, match="optimality.*IRLS"):
        result = solver().solve(problem, niter=700)
    assert result.objective > 1.01 * least
    assert result.optimality > 0.1


def test_a_hopeless_run_gives_up_early(diabetes):
    with pytest.warns(ConvergenceWarning, match="too short"):
        result = ProximalBCD().solve(diabetes[0])
    assert (result.status, result.iterations < 1500) == ("stalled", True)


def test_the_solver_that_is_named_gets_there(diabetes):
    problem, least = diabetes
    result = IRLS().solve(problem)
    assert result.objective == pytest.approx(least, rel=1e-3)
    assert result.optimality <= 1e-4


@pytest.mark.parametrize("dtype", "df")
@pytest.mark.parametrize("solver", [*PROXIMAL, IRLS])
def test_a_convex_run_that_converges_is_at_the_minimum(solver, dtype):
    converged = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A = (rng.standard_normal((20, 4)) + seed % 2 * 3) * np.geomspace(1, 10 ** (seed // 2), 4)
        y = A @ rng.standard_normal(4) + reference.sparse(rng, 20, 2) + seed % 3 * rng.random(20)
        model = Component(A, Lq(1)) + Component(Identity(20), Lq(1))
        problem = Problem(model, y.astype(dtype), beta=0.2 if seed in (0, 3) else None)
        result = solver().solve(problem, niter=1000, warn=False)
        converged += result.converged
        both, beta = np.c_[A, np.eye(20)], problem.beta
        x = lars_path(both, y, alpha_min=beta / 40, method="lasso")[2][:, -1]
        least = reference.squared(both @ x - y) / beta + abs(x).sum()
        exact = reference.least_l1(A, np.eye(20), y, 1)[0]
        least = exact if solver is StandardADMM else min(least, exact)
        assert result.objective < 1.001 * least or not result.converged
    assert converged


@pytest.mark.parametrize("solver", [*PROXIMAL, IRLS])
def test_an_exact_recovery_converges(solver):
    result = solver().solve(separation(q=1))
    assert result.converged
    assert_allclose(
        result.coefficients["x1"], datasets.separation(12, seed=0).coefficients[0], atol=1e-4
    )


def test_a_free_component_is_judged_by_the_residual():
    rng = np.random.default_rng(0)
    A = np.c_[1e5 * rng.standard_normal(30), rng.standard_normal(30)]
    y = A @ [1, 1] + 0.1 * rng.standard_normal(30)
    assert not ProximalBCD().solve(Problem(Component(A, Confined()), y), warn=False).converged


def test_optimality_is_free_of_the_scale_of_the_data():
    results = [
        ProximalBCD().solve(separation(q=1, scale=s, beta=0.01 * s), niter=60, warn=False)
        for s in (1, 1e9)
    ]
    assert results[0].optimality > 1e-3
    assert results[1].optimality == pytest.approx(results[0].optimality)


def test_optimality_does_not_shrink_with_beta():
    y = np.array([1.0])
    model = Component(np.array([[2.0]]), Lq(1)) + Component(Identity(1), Lq(1))
    for beta in (1e-3, 1e-9):  # The second component holds all, though the first is cheaper.
        start = [np.zeros(1), y - beta / 2]
        result = ProximalBCD().solve(Problem(model, y, beta=beta), start, niter=0, warn=False)
        assert result.optimality == pytest.approx(0.5, rel=1e-4)


@pytest.mark.parametrize("watched", [False, True])
@pytest.mark.parametrize("solver", [ProximalBCD, FourBlockADMM, IRLS])
def test_one_solver_serves_several_threads(solver, watched):
    problems, shared = (
        [separation(seed) for seed in range(4)],
        solver(callbacks=[Callbacks()] * watched),
    )
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(shared.solve, problems))
    for problem, result in zip(problems, results, strict=True):
        assert result.problem is problem
        assert_array_equal(result.coefficients["x1"], shared.solve(problem).coefficients["x1"])


@pytest.mark.parametrize(
    "solver",
    [*(kind() for kind in PROXIMAL), ProximalBCD(momentum=0.8), BregmanBCD(), IRLS()],
    ids=repr,
)
def test_a_slight_edit_between_steps_has_a_slight_effect(solver):
    ends = []
    for factor in (1, 1 + 1e-15):
        x = solver.setup(separation(q=1))
        for _ in range(30):
            x = solver.step(x)
        ends.append(solver.step(factor * x))
    assert ends[0].any()
    assert_allclose(*ends, atol=1e-10)


@pytest.mark.parametrize("solver", [*PROXIMAL, BregmanBCD])
def test_update_leaves_its_state_alone(solver):
    solver, problem = solver(), separation(q=1)
    state = solver.update(solver.update(solver.initial_state(problem), 0.1), 0.1)
    first, second = (solver.update(state, 0.1).coefficients for _ in range(2))
    assert np.any(first)
    assert_array_equal(first, second)


def test_a_new_solver_writes_only_its_update():
    class Jacobi(Solver):
        def update(self, state, beta):
            terms = state.problem.terms
            step = 1 / sum(term.bounds.largest for term in terms)
            pairs = zip(terms, state.x, strict=True)
            x = [t.prox(x - step * t.adjoint(state.residual), step * beta / 2) for t, x in pairs]
            return state.replace(x=x)

    problem = separation(q=1, beta=0.05)
    result = Jacobi(continuation=True).solve(problem)
    assert result.objective == pytest.approx(ProximalBCD().solve(problem).objective)
    assert result.conditions.theorem is None


@pytest.mark.parametrize(
    "penalty",
    [
        Confined(sign=1),
        Confined(Lq(0), support=[0, 1]),
        pyproximal.Box(0, 1),
        Lq(0) + pyproximal.Box(0, 1),
        TV(),
    ],
    ids=lambda penalty: type(penalty).__name__,
)
def test_a_constraint_that_would_be_ignored_is_refused(penalty):
    problem = Problem(Component(np.eye(2), penalty, name="rays"), [-2.0, 1.0])
    with pytest.raises(ValueError, match=r"StagewisePursuit.*'rays'"):
        StagewisePursuit().solve(problem)
