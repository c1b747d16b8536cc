"""What all solvers share: checks, stopping, callbacks, warm starts and pickling."""

import copy
import pickle
import re
from functools import partial

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pylops import Identity
from pylops.optimization import callback as stock
from pylops.signalprocessing import DCT
from tqdm import tqdm

from lqopt import (
    FISTA,
    Component,
    Continuation,
    ConvergenceWarning,
    FourBlockADMM,
    Lq,
    Problem,
    ProximalBCD,
    StandardADMM,
    StepConditionError,
)
from tests import reference

N = 64
RNG = np.random.default_rng(0)
X1, X2 = reference.sparse(RNG, N, 4), reference.sparse(RNG, N, 4)
Y = reference.dct_matrix(N) @ X1 + X2


def separation(q=1.0, y=Y, first=None, **options):
    first = DCT(N).H if first is None else first
    return Problem(Component(first, Lq(q)) + Component(Identity(N), Lq(q)), y, **options)


@pytest.fixture(params=[ProximalBCD, FourBlockADMM, StandardADMM, FISTA])
def solver(request):
    return request.param


@pytest.mark.parametrize(("scale", "dtype"), [(1e-12, "d"), (1e12, "d"), (1e-25, "f"), (1e25, "f")])
def test_the_scale_of_the_data_changes_nothing_else(solver, scale, dtype):
    plain, scaled = (solver().solve(separation(y=(s * Y).astype(dtype))) for s in (1, scale))
    assert scaled.converged
    assert abs(scaled.iterations - plain.iterations) <= 2
    assert_allclose(scaled.coefficients["x1"] / scale, X1, atol=1e-3 if dtype == "f" else 1e-5)


def test_zero_data_gives_zeros(solver):
    result = solver().solve(separation(0.5, np.zeros(N, int)))
    assert result.converged
    assert not np.any([*result.coefficients.values()])
    assert len(result.plot().axes) == 4


@pytest.mark.parametrize("solver", [ProximalBCD, FourBlockADMM, FISTA])
def test_standing_still_during_continuation_is_not_convergence(solver):
    options = {"rho": 5.0} if solver is FourBlockADMM else {}  # Its x settles while z stays zero.
    schedule = Continuation(1e12, 0.9)
    result = solver(continuation=schedule, **options).solve(separation(0.5, beta=1e-6))
    assert result.history["change"][100] < 1e-7 < result.history["change"][100:].max()
    assert result.history["beta"][[0, -1]].tolist() == [1e12, 1e-6]
    assert_allclose(result.coefficients["x1"], X1, atol=1e-4)


def test_reaching_niter_warns(solver):
    with pytest.warns(ConvergenceWarning, match="niter"):
        result = solver().solve(separation(), niter=3)
    assert (result.converged, result.iterations, result.status) == (False, 3, "reached niter")


@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize(
    "unsafe", [ProximalBCD(0.2, check="off"), StandardADMM(c=0.05, check="off")]
)
def test_divergence_is_reported_with_finite_numbers(unsafe, dtype):
    with pytest.warns(ConvergenceWarning, match="diverged"):
        result = unsafe.solve(separation(y=Y.astype(dtype)))
    assert result.status == "diverged"
    assert np.isfinite([*result.coefficients.values(), result.residual]).all()


def test_a_prox_that_returns_nan_stops_the_run(solver):
    class Failing(pyproximal.L1):
        def prox(self, x, tau):
            return x * np.nan if np.abs(x).max() > 0.5 else x

    model = Component(DCT(N).H, Failing()) + Component(Identity(N), Lq(1))
    options = {"rho": 1.0} if solver is StandardADMM else {"continuation": None}
    with pytest.warns(ConvergenceWarning, match="diverged"):
        result = solver(**options).solve(Problem(model, 3 * Y, beta=1))
    assert np.isfinite([*result.coefficients.values()]).all()


@pytest.mark.parametrize(
    ("kind", "bad", "good"),
    [
        (ProximalBCD, 2.0, 2.001),
        (FourBlockADMM, 4.744, 4.746),
        (StandardADMM, 0.99, 1.0),
    ],
)
def test_conditions_sit_where_the_theorems_put_them(kind, bad, good):
    name = {ProximalBCD: "eta", FourBlockADMM: "rho", StandardADMM: "c"}[kind]
    problem = separation()
    assert kind(**{name: good}).check(problem).satisfied
    assert not kind(**{name: bad}).check(problem).satisfied
    with pytest.raises(StepConditionError, match="FAILS") as caught:
        kind(**{name: bad}).solve(problem)
    suggested = float(re.search(rf"Use {name}=([\d.]+)", str(caught.value))[1])
    assert kind(**{name: suggested}).solve(problem).converged
    with pytest.warns(ConvergenceWarning, match="violated"):
        kind(**{name: bad}, check="warn").solve(problem, niter=1, warn=False)


def test_theorem_2_asks_more_of_singular_operators():
    wide = Component(np.eye(3, 5), Lq(1))
    problem = Problem(wide + wide, np.ones(3))
    assert [FourBlockADMM(rho).check(problem).satisfied for rho in (5.656, 5.658)] == [False, True]


def test_reports_claim_only_what_is_proved():
    assert "Theorem 1 is satisfied" in str(ProximalBCD().check(separation(0.5)))
    assert "from structure" in str(ProximalBCD().check(separation(0.5)))
    assert FourBlockADMM().check(separation(y=np.ones((N, 2)))).theorem == "Theorem 5"
    for unproved in (StandardADMM(), FISTA()):
        assert unproved.check(separation(1)).satisfied
        assert not unproved.check(separation(0.5)).satisfied
        assert "Nothing is guaranteed for q < 1" in str(unproved.check(separation(0.5)))
    assert "does not cover momentum" in str(ProximalBCD(momentum=0.5).check(separation()))
    balanced = Problem(Component(DCT(N).H, Lq(0.5), balanced=True), Y)
    assert "does not cover η = 2λmax" in str(ProximalBCD().check(balanced))
    assert ProximalBCD(2.1).check(balanced).theorem == "Theorem 1"
    inexact = Problem(Component(DCT(N).H, pyproximal.L0(1.0)), Y)
    assert "not an exact prox" in str(ProximalBCD().check(inexact))


def test_four_block_admm_points_to_bcd():
    with pytest.raises(ValueError, match=r"two components.*ProximalBCD"):
        FourBlockADMM().solve(Problem(Component(Identity(N), Lq(1)), Y))


def test_stock_callbacks_work_and_can_be_used_again(solver):
    metrics, enough = (
        stock.MetricsCallback(np.append(X1, X2), which=["mse"]),
        stock.CostToDataCallback(0.01),
    )
    watching = solver(
        callbacks=[metrics, enough, stock.CostNanInfCallback(), stock.CostToInitialCallback(1e-9)]
    )
    first, second = watching.solve(separation()), watching.solve(separation())
    assert first.status == "stopped by a callback"
    assert first.history["residual"][-1] < 0.01 * np.linalg.norm(Y) <= first.history["residual"][-2]
    assert len(metrics.metrics["mse"]) == 2 * first.iterations == 2 * second.iterations


def test_stepping_by_hand_survives_pickling_and_copying(solver):
    expected = solver().solve(separation(0.5), niter=40, warn=False)
    original = solver()
    x = original.setup(separation(0.5), niter=40)
    for _ in range(15):
        x = original.step(x)
    for twin in (pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        assert_allclose(twin.split(twin.run(x))["x1"], expected.coefficients["x1"], atol=1e-10)
        assert pickle.loads(pickle.dumps(twin.result())).objective == pytest.approx(
            expected.objective
        )
    assert original.iiter == 15


def test_a_step_starts_from_the_coefficients_that_it_is_given():
    solver = ProximalBCD(continuation=None)
    solver.setup(separation(0.5))
    assert_allclose(solver.step(np.append(X1, X2)), np.append(X1, X2), atol=1e-6)


def test_a_result_resumes_and_is_not_disturbed(solver):
    reused = solver()
    first = reused.solve(separation(beta=1e-3))
    kept = first.coefficients["x1"].copy()
    assert reused.solve(separation(beta=1e-3), first).iterations <= first.iterations / 10
    assert_array_equal(first.coefficients["x1"], kept)


def test_starts_come_in_several_forms():
    for x0 in ([X1, None], {"x1": X1}, np.append(X1, 0 * X2)):
        result = ProximalBCD().solve(separation(), x0, niter=0, warn=False)
        assert_array_equal([*result.coefficients.values()], [X1, 0 * X2])


def test_each_operator_is_applied_once_each_way(solver):
    calls, A = [], reference.dct_matrix(N)
    counting = pylops.FunctionOperator(
        lambda x: calls.append("forward") or A @ x, lambda y: calls.append("adjoint") or A.T @ y, N
    )
    stepping = solver()
    x = stepping.step(stepping.setup(separation(first=counting)))
    calls.clear()
    stepping.step(stepping.step(x))
    assert sorted(calls) == ["adjoint"] * 2 + ["forward"] * 2


def test_a_long_run_can_show_a_progress_bar(solver, capsys, monkeypatch):
    solver().solve(separation(), niter=5, warn=False, progress=True)
    assert not capsys.readouterr().err
    monkeypatch.setattr("lqopt.solvers.progress_bar.DELAY", 0)
    monkeypatch.setattr("lqopt.solvers.progress_bar.tqdm", partial(tqdm, mininterval=0))
    solver().solve(separation(), niter=5, warn=False, progress=True)
    assert re.search(rf"{solver.__name__}: 100%.* 5/5", capsys.readouterr().err)


def test_show_prints_the_report_and_progress(solver, capsys):
    result = solver().solve(separation(), show=True)
    printed = capsys.readouterr().out
    assert "is satisfied" in printed
    assert f"{result.history['objective'][-1]:.4e}" in printed


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ProximalBCD(-1), "eta"),
        (lambda: ProximalBCD([3, 3, 3]).solve(separation()), "3 values.*2 components"),
        (lambda: ProximalBCD(momentum=1), "momentum"),
        (lambda: FISTA(check="maybe"), "check"),
        (lambda: Continuation(rate=1), "rate"),
        (lambda: FISTA().solve(separation(), niter=-1), "niter"),
        (lambda: FISTA().solve(separation(), [X1]), "1 parts.*2 components"),
        (lambda: FISTA().solve(separation(), [X1, X2[1:]]), r"'x2'.*\(63,\).*\(64,\)"),
        (lambda: FISTA().solve(separation(), [X1 * np.nan, X2]), "'x1'.*NaN"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize("callbacks", [print, [print], [stock.Callbacks]])
def test_a_callback_without_hooks_is_refused_at_once(callbacks):
    with pytest.raises(TypeError, match="on_step_end"):
        ProximalBCD(callbacks=callbacks)


def test_a_solver_shows_the_arguments_that_are_not_the_defaults():
    assert repr(ProximalBCD()) == "ProximalBCD()"
    solver = FourBlockADMM(6, continuation=None, check="warn")
    assert repr(solver) == "FourBlockADMM(rho=6.0, continuation=None, check='warn')"
