"""Multiples and sums of penalties, and which proxes a theorem may rest on."""

import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose
from pylops import Identity
from pylops.signalprocessing import DCT

from lqopt import (
    FISTA,
    MCP,
    SCAD,
    TV,
    Component,
    Confined,
    L2q,
    Lq,
    NeighbourhoodShrinkage,
    Penalty,
    Problem,
    ProximalBCD,
    Schatten,
    SeparablePenalty,
)
from lqopt.penalties import foreign
from lqopt.testing import check_penalty
from tests import reference

ROTATION = pylops.MatrixMult(reference.orthonormal(np.random.default_rng(0), 4))
TRUSTED = {
    "Box": pyproximal.Box(-1, 2),
    "ETP": pyproximal.ETP(2.0, 1.5),
    "Euclidean": pyproximal.Euclidean(0.7),
    "EuclideanBall": pyproximal.EuclideanBall(0.5, 2),
    "Geman": pyproximal.Geman(2.0),
    "HalfSpace": pyproximal.HalfSpace(np.array([1.0, 2, -1, 0.3]), 0.7),
    "HuberCircular": pyproximal.HuberCircular(1.5),
    "L0Ball": pyproximal.L0Ball(2),
    "L1": pyproximal.L1(0.5, g=np.arange(4.0)),
    "L2": pyproximal.L2(b=np.arange(4.0), sigma=2.0),
    "L21": pyproximal.L21(2),
    "Log": pyproximal.Log(2.0),
    "Nuclear": pyproximal.Nuclear((2, 2), 0.8),
    "Orthogonal": pyproximal.Orthogonal(pyproximal.L1(), ROTATION),
    "_PostcompositionOperator": 2.0 * pyproximal.Log(1.0),
    "_PrecompositionOperator": Lq(0.5).precomposition(-2.0, 0.0),
    "_SumOperator": Lq(0.5) + np.arange(4.0) / 4,
}


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def alone(penalty, y, **options):
    return Problem(Component(Identity(len(y)), penalty), y, **options)


class AsSolversSeeIt(Penalty):
    def __init__(self, penalty):
        self.term = alone(penalty, np.ones(4)).terms[0]

    def __call__(self, x):
        return self.term.value(x)

    def prox(self, x, tau):
        return self.term.prox(x, tau)


@pytest.mark.parametrize("factor", [2, 2.0, np.float32(2), np.int64(2)], ids=repr)
@pytest.mark.parametrize(
    "penalty",
    [
        Lq(1),
        L2q(0.5),
        MCP(1),
        SCAD(1).grouped(),
        Confined(Lq(0.5), sign=1),
        Schatten(0.5),
        TV(),
        NeighbourhoodShrinkage([1, 1, 1]),
        Lq(1) + pyproximal.Box(0, 1),
    ],
    ids=lambda penalty: type(penalty).__name__,
)
def test_a_multiple_is_the_same_penalty_but_heavier(penalty, factor):
    x, multiple = noise(6, 3), factor * penalty
    assert (type(multiple), multiple.convex, multiple.exact) == (
        type(penalty),
        penalty.convex,
        penalty.exact,
    )
    z = multiple.prox(x, 0.2)
    assert_allclose(z, penalty.prox(x, 0.4), atol=1e-6)
    assert multiple(z) == pytest.approx(2 * penalty(z))
    assert (penalty * factor)(z) == multiple(z)


@pytest.mark.parametrize("factor", [0, -1.0, np.inf, 1j, "2", np.ones(2)], ids=repr)
def test_only_a_positive_number_multiplies(factor):
    with pytest.raises(ValueError, match="positive number"):
        factor * Lq(1)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda p: 1.0 * p,
        lambda p: p.precomposition(1.0, 0.0),
        lambda p: p + np.zeros(256),
        lambda p: p.chain(pyproximal.Box()),
    ],
)
def test_a_wrapped_penalty_still_joins_the_channels(wrap):
    rng = np.random.default_rng(0)
    x1, x2 = (reference.sparse(rng, 64, 6, 4) for _ in range(2))
    model = Component(DCT(64).H, wrap(L2q(0.5))) + Component(Identity(64), L2q(0.5))
    result = ProximalBCD().solve(Problem(model, reference.dct_matrix(64) @ x1 + x2))
    assert_allclose(result.coefficients["x1"], x1, atol=1e-6)


@pytest.mark.parametrize("name", TRUSTED)
def test_whatever_is_trusted_is_exact(name):
    penalty = TRUSTED[name]
    assert type(penalty).__name__ == name
    assert ProximalBCD().check(alone(penalty, np.ones(4))).satisfied
    check_penalty(AsSolversSeeIt(penalty), shape=4, taus=(0.1, 1.0, 7.0), rtol=1e-7)


def test_nothing_is_trusted_without_that_test():
    assert {*foreign.EXACT, *foreign.WRAPPERS} - {*TRUSTED} == {
        "_ChainOperator",
        "_AdjointOperator",
    }


class Unvouched(pyproximal.L1):
    pass


class Wrong(SeparablePenalty):
    def value(self, t):
        return np.sign(t)

    def shrink(self, t, tau):
        return np.where(t > tau, t, 0)


class Right(Wrong):
    def shrink(self, t, tau):
        return np.where(t * t > 2 * tau, t, 0)


@pytest.mark.parametrize(
    "penalty",
    [
        2.0 * pyproximal.L0(),
        2.0 * pyproximal.TV((4,)),
        Lq(0.5).chain(pyproximal.Box(0, 1)),
        pyproximal.RelaxedMumfordShah(),
        pyproximal.Orthogonal(pyproximal.L1(), pylops.MatrixMult(noise(4, 4))),
        pyproximal.Orthogonal(pyproximal.L0(), ROTATION),
        pyproximal.Huber(1),
        pyproximal.Nuclear((2, 2), np.array([1.0, 2.0])),
        pyproximal.L1(lambda count: 1 / (1 + count)),
        pyproximal.L1().H,
        Confined(pyproximal.Huber(1), sign=1),
        Lq(1) + TV(1),
        Unvouched(),
        Wrong(),
        Wrong().grouped(),
    ],
    ids=lambda penalty: type(penalty).__name__,
)
@pytest.mark.parametrize("solver", [ProximalBCD, FISTA])
def test_no_theorem_rests_on_any_other_prox(penalty, solver):
    report = solver().check(alone(penalty, np.ones(4)))
    assert not report.satisfied
    assert "not an exact prox" in str(report)


def test_users_vouch_for_their_own():
    own = Unvouched()
    own.exact = own.convex = True
    assert FISTA().check(alone(2.0 * own, np.ones(4))).satisfied
    assert ProximalBCD().check(alone(Right(), np.ones(4))).satisfied


@pytest.mark.parametrize("limits", [(0, 1), (0.4, 3), (-5, -0.7), (-0.3, np.inf)], ids=str)
@pytest.mark.parametrize("inside", [Lq(0), Lq(0.5), Lq(1), MCP(1, 1.5), SCAD(0.5)], ids=repr)
def test_a_separable_penalty_in_a_box_has_an_exact_prox(inside, limits):
    boxed, x = inside + pyproximal.Box(*limits), np.linspace(-6, 6, 241)
    grid = np.append(np.linspace(limits[0], min(limits[1], 6), 4001), np.clip(0, *limits))
    assert boxed.exact
    for tau in (0.1, 1.0, 4.0):
        z = boxed.prox(x, tau)
        least = (tau * inside.value(abs(grid)) + (grid - x[:, None]) ** 2 / 2).min(axis=1)
        assert np.all((z >= limits[0]) & (z <= limits[1]))
        assert np.all(tau * inside.value(abs(z)) + (z - x) ** 2 / 2 <= least + 1e-12)


def test_l10_ball_keeps_whole_rows():
    y = 0.1 * noise(8, 3)
    y[[1, 6]] += 3
    result = ProximalBCD().solve(alone(pyproximal.L10Ball(3, 2), y))
    assert_allclose(result.coefficients["x1"], y * np.isin(range(8), [1, 6])[:, None], atol=1e-6)


@pytest.mark.parametrize("wrap", [lambda p: p, lambda p: 1.0 * p, Confined])
def test_a_schedule_counts_the_iterations_of_each_run(wrap):
    problem = alone(wrap(pyproximal.L1(lambda count: 1 / (1 + count))), np.full(4, 5.0), beta=2)
    for _ in range(2):
        result = ProximalBCD(2, check="off").solve(problem, niter=1, warn=False)
        assert_allclose(result.coefficients["x1"], 5 - result.beta / 2 / 2)
        result = ProximalBCD(2, continuation=None, check="off").solve(problem, niter=4, warn=False)
        assert_allclose(result.coefficients["x1"], 5 - 1 / 5)


def test_a_projection_is_feasible_whatever_the_rounding():
    for seed in range(10):
        w, y = np.random.default_rng(seed).standard_normal((2, 20))
        b = w @ y - 1
        result = ProximalBCD().solve(alone(pyproximal.HalfSpace(w, b), y, beta=1))
        assert result.objective == pytest.approx(1 / (w @ w))


@pytest.mark.parametrize("penalty", [pyproximal.TV((5, 6)), pyproximal.Nuclear((5, 6))])
def test_a_penalty_made_for_one_channel_serves_each(penalty):
    y = noise(30, 2)
    result = ProximalBCD(2, continuation=None, check="off").solve(
        alone(penalty, y, beta=1), niter=1, warn=False
    )
    assert_allclose(result.coefficients["x1"].T, [penalty.prox(c.copy(), 0.5) for c in y.T])


def test_a_penalty_of_another_size_is_named():
    with pytest.raises(ValueError, match=r"'x1'.*Nuclear.*\(7,\)"):
        alone(pyproximal.Nuclear((5, 6)), np.ones(7))
