import numpy as np
import pylops
import pyproximal
import pytest

from lqopt import MCP, SCAD, Confined, L2q, Lq, SpectralBounds
from lqopt.testing import check_operator, check_penalty


@pytest.mark.parametrize(
    "penalty",
    [
        Lq(0),
        Lq(0.6, [1, 0, 3]),
        L2q(0.3),
        MCP(1.0, 2.5),
        SCAD(0.8),
        SCAD(0.8).grouped(),
        Confined(L2q(0.5), sign=[1, -1, 0]),
        pyproximal.L1(0.7),
        pyproximal.Box(-1, 2),
    ],
    ids=lambda penalty: type(penalty).__name__,
)
def test_true_proxes_pass(penalty):
    assert check_penalty(penalty) is None


class LateThreshold(Lq):
    """Stationary everywhere, so a local search would accept it."""

    def prox(self, x, tau):
        return np.where(np.abs(x) > 1.002 * self.threshold(tau), super().prox(x, tau), 0)


class Overwriting(Lq):
    def prox(self, x, tau):
        x[...] = super().prox(x, tau)
        return x


@pytest.mark.parametrize(
    ("penalty", "complaint"),
    [
        (pyproximal.L0(1.0), "but it is"),
        (pyproximal.SCAD(1.0), "but it is"),
        (LateThreshold(0.5), "but it is"),
        (Overwriting(1), "changed its input"),
    ],
)
def test_false_proxes_fail_with_a_counterexample(penalty, complaint):
    with pytest.raises(AssertionError, match=rf"prox\(.*tau=.*{complaint}"):
        check_penalty(penalty)


class Scaling(pylops.LinearOperator):
    def __init__(self, factors, bounds=None, slip=1.0, offset=0.0):
        super().__init__(shape=(len(factors),) * 2, dtype=float)
        self.factors, self.spectral_bounds, self.slip, self.offset = factors, bounds, slip, offset

    def _matvec(self, x):
        return self.factors * x + self.offset

    def _rmatvec(self, y):
        return self.slip * self.factors * y


@pytest.mark.parametrize("size", [20, 20_000])
def test_one_stray_eigenvalue_refutes_declared_bounds(size):
    factors = np.append(np.linspace(1, 2, size), [0.5, 2.2])
    check_operator(Scaling(factors, SpectralBounds(4.84, 0.25, 0.25)))
    with pytest.raises(AssertionError, match=r"λmax is at least 4\.8"):
        check_operator(Scaling(factors, SpectralBounds(4.5)))
    with pytest.raises(AssertionError, match=r"λmin\(AᴴA\) is at most 0\.2"):
        check_operator(Scaling(factors, SpectralBounds(4.84, 0.9)))


def test_wrong_adjoints_and_affine_maps_fail():
    check_operator(pylops.signalprocessing.FFT(16, real=True, dtype="float64").H)
    with pytest.raises(AssertionError, match="adjoint is wrong"):
        check_operator(Scaling(np.ones(9), slip=1.0001))
    with pytest.raises(AssertionError, match="not linear"):
        check_operator(Scaling(np.ones(9), offset=0.1))
