"""`IRLS`, `ExpectationPropagation` and `StagewisePursuit`: the loop's contract, and their own."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pylops import Identity
from pylops.optimization import callback as stock
from pylops.signalprocessing import DCT
from scipy.fft import idct
from threadpoolctl import threadpool_info, threadpool_limits

from lqopt import (
    IRLS,
    MCP,
    Component,
    ConvergenceWarning,
    ExpectationPropagation,
    L2q,
    Lq,
    Problem,
    ProximalBCD,
    StagewisePursuit,
    datasets,
)
from tests.tuning.problems import error, gaussian, mixture, with_noise

N = 128
TIGHT = [idct(np.eye(N), axis=0, norm="ortho"), Identity(N)]
UNEVEN = [gaussian(N, 200), Identity(N)]
KINDS = {
    "IRLS factorised": (IRLS, UNEVEN),
    "IRLS by CG": (partial(IRLS, factorise=False), UNEVEN),
    "EP factorised": (ExpectationPropagation, UNEVEN),
    "EP tight": (partial(ExpectationPropagation, factorise=False), TIGHT),
    "EP probed": (partial(ExpectationPropagation, factorise=False), UNEVEN),
    "pursuit": (StagewisePursuit, UNEVEN),
}


def posed(operators, y, penalty=None, **options):
    return Problem(sum(Component(a, penalty or Lq(0)) for a in operators), y, **options)


@pytest.fixture(params=KINDS)
def kind(request):
    return KINDS[request.param]


@pytest.mark.parametrize(
    ("scale", "dtype"), [(1, "d"), (1e-12, "d"), (1e12, "d"), (1e-15, "f"), (1e15, "f")]
)
def test_any_scale_and_precision(kind, scale, dtype):
    solver, operators = kind
    y, truth = mixture(operators, 5)
    result = solver().solve(posed(operators, (scale * y).astype(dtype)))
    assert result.converged
    assert result.coefficients["x1"].dtype == dtype
    assert error([scale * x for x in truth], result) < (1e-3 if dtype == "f" else 1e-5)


@pytest.mark.parametrize("options", [{"is_complex": True}, {"channels": (3,)}], ids=str)
def test_complex_and_multichannel_data(kind, options):
    solver, operators = kind
    y, truth = mixture(operators, 5, **options)
    penalty = L2q(0) if "channels" in options else Lq(0)
    assert error(truth, solver().solve(posed(operators, y, penalty))) < 1e-5


def test_zero_data_gives_zeros(kind):
    solver, operators = kind
    result = solver().solve(posed(operators, np.zeros(N, int)))
    assert result.converged
    assert not any(x.any() for x in result.coefficients.values())


def test_history_and_warning_tell_the_truth(kind):
    solver, operators = kind
    with pytest.warns(ConvergenceWarning, match="reached niter"):
        result = solver().solve(posed(operators, mixture(operators, 12)[0]), niter=2)
    assert not result.converged
    assert {len(values) for values in result.history.values()} == {2}
    assert result.history["residual"][-1] == pytest.approx(np.linalg.norm(result.residual))


def test_stock_callbacks_work_and_can_be_used_again(kind):
    solver, operators = kind
    y, truth = mixture(operators, 16)
    metrics = stock.MetricsCallback(np.concatenate(truth), which=["mse"])
    watching = solver(callbacks=[metrics, stock.CostToDataCallback(0.3)])
    first, second = (watching.solve(posed(operators, y)) for _ in range(2))
    assert first.status == "stopped by a callback"
    assert len(metrics.metrics["mse"]) == 2 * first.iterations
    assert_array_equal(first.coefficients["x1"], second.coefficients["x1"])


def test_stepping_by_hand_survives_pickling_and_copying(kind):
    solver, operators = kind
    problem = posed(operators, with_noise(mixture(operators, 8)[0], 30)[0])
    expected, original = solver().solve(problem, niter=12, warn=False), solver()
    x = original.step(original.step(original.setup(problem, niter=12)))
    for twin in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        assert_allclose(twin.split(twin.run(x))["x1"], expected.coefficients["x1"], atol=1e-8)
    assert original.iiter == 2


def test_a_warm_start_saves_work_and_is_not_disturbed(kind):
    solver, operators = kind
    y, truth = mixture(operators, 14)
    problem, reused = posed(operators, y), solver()
    first = reused.solve(problem)
    kept = first.coefficients["x1"].copy()
    second = reused.solve(problem, first)
    assert second.iterations <= first.iterations
    assert second.history["residual"][0] < 0.1 * first.history["residual"][0]
    assert error(truth, second) < 1e-5
    assert_array_equal(first.coefficients["x1"], kept)


def test_reports_claim_no_more_than_holds():
    problem = posed(UNEVEN, np.ones(N))
    assert "Convergence of the iterates is not claimed" in str(IRLS().check(problem))
    for solver in (ExpectationPropagation(), StagewisePursuit()):
        assert not solver.check(problem).satisfied
        assert "does not minimise" in str(solver.check(problem))


@pytest.mark.parametrize(
    ("solver", "component", "cause"),
    [
        (IRLS, Component(Identity(4), MCP(1.0, 3.0)), "Lq and L2q only"),
        (IRLS, Component(Identity(4), Lq(0), balanced=True), "balanced"),
        (ExpectationPropagation, Component(Identity(4), Lq(0), balanced=True), "balanced"),
        (StagewisePursuit, Component(DCT(4).H, Lq(0)), "dense matrices"),
        (partial(ExpectationPropagation, search=-1), Component(Identity(4), Lq(0)), "search"),
    ],
)
def test_refusals_name_their_cause(solver, component, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solver().solve(Problem(component, np.ones(4)))


@pytest.mark.parametrize("factorise", [True, False])
class TestIRLS:
    MATRIX = gaussian(40, 60) * np.geomspace(0.3, 3, 60)
    Y = with_noise(mixture([MATRIX], 5)[0], 20)[0]

    def test_q_2_is_ridge_regression(self, factorise):
        result = IRLS(factorise=factorise).solve(posed([self.MATRIX], self.Y, Lq(2), beta=3.0))
        ridge = np.linalg.solve(
            self.MATRIX.T @ self.MATRIX + 3 * np.eye(60), self.MATRIX.T @ self.Y
        )
        assert_allclose(result.coefficients["x1"], ridge, atol=1e-5)

    def test_q_1_meets_the_conditions_of_the_lasso(self, factorise):
        weights = np.linspace(0, 2, 60)
        problem = posed([self.MATRIX], self.Y, Lq(1, weights), beta=10.0)
        result = IRLS(factorise=factorise).solve(problem, tol=1e-10)
        x, pull = result.coefficients["x1"], 2 / 10 * self.MATRIX.T @ result.residual
        assert 5 <= np.count_nonzero(x) < 30
        assert_allclose(pull[x != 0], (weights * np.sign(x))[x != 0], atol=1e-3)
        assert (np.abs(pull) <= weights + 1e-3).all()

    @pytest.mark.parametrize("q", [0, 0.5, 1, 1.5])
    def test_the_objective_falls_once_the_smoothing_is_gone(self, factorise, q):
        problem = posed([self.MATRIX], self.Y, Lq(q), beta=1.0)
        solver = IRLS(factorise=factorise, continuation=None)
        objective = solver.solve(problem, niter=40, tol=0, warn=False).history["objective"][12:]
        assert (np.diff(objective) <= 1e-10 * objective[0]).all()

    def test_groups_may_lie_along_any_axis(self, factorise):
        problem = posed([self.MATRIX], self.Y, L2q(1, dims=(4, 15), axis=0), beta=10.0)
        ours, theirs = (
            IRLS(factorise=factorise).solve(problem),
            ProximalBCD(momentum=0.9).solve(problem),
        )
        assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)


def test_blas_gets_its_threads_back_after_solves_that_overlap():
    problem = posed(UNEVEN, mixture(UNEVEN, 8)[0])
    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        list(pool.map(lambda _: ExpectationPropagation().solve(problem), range(6)))
        assert threadpool_info() == before


def test_irls_recovers_more_than_bcd():
    draws = [datasets.separation(34, seed=seed) for seed in range(8)]

    def recovered(solver, q):
        results = (solver.solve(posed(d.operators, d.y, Lq(q)), warn=False) for d in draws)
        return sum(error(d.coefficients, r) < 0.01 for d, r in zip(draws, results, strict=True))

    assert recovered(IRLS(), 0) >= max(recovered(ProximalBCD(), 0.5) + 1, 7)


@pytest.mark.parametrize("kind", ["EP factorised", "EP tight", "EP probed"], indirect=True)
def test_propagation_learns_the_noise_or_takes_it(kind):
    solver, operators = kind[0](), kind[1]
    y, deviation = with_noise(mixture(operators, 6)[0], 30)
    solver.solve(posed(operators, y))
    assert solver.noise == pytest.approx(deviation, rel=0.25)
    solver.solve(posed(operators, y, noise=2 * deviation))
    assert solver.noise == pytest.approx(2 * deviation)


def test_the_search_rescues_runs_that_stall():
    draws = [datasets.separation(40, seed=seed) for seed in range(8)]

    def recovered(solver):
        results = (solver.solve(posed(d.operators, d.y), warn=False) for d in draws)
        return sum(error(d.coefficients, r) < 1e-9 for d, r in zip(draws, results, strict=True))

    assert recovered(ExpectationPropagation()) > recovered(ExpectationPropagation(search=0))
