"""
19. Writing an operator
=======================

A sensor on a gearbox picks up a waveform that repeats with each turn of the shaft. We know its
period but not its shape, and it hides the faint tones and knocks that tell of wear. To take it out
we need an operator that repeats one period.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity, LinearOperator
from pylops.signalprocessing import DCT

from lqopt import Component, Lq, Problem, ProximalBCD, SpectralBounds, datasets
from lqopt.testing import check_operator

n, period = 600, 47

# %%
# Forward and adjoint
# -------------------
# An operator is a PyLops ``LinearOperator`` with two methods on flat vectors. ``_matvec`` builds
# the signal from the coefficients, and ``_rmatvec`` is its adjoint. To go back from a signal to one
# period, it seems natural to average the turns.


class HastyRepeat(LinearOperator):
    def __init__(self, n, period):
        super().__init__(dtype=np.float64, shape=(n, period))
        self.phase = np.arange(n) % period

    def _matvec(self, x):
        return x[self.phase]

    def _rmatvec(self, y):
        return np.bincount(self.phase, y) / np.bincount(self.phase)


try:
    check_operator(HastyRepeat(n, period))
except AssertionError as failure:
    print(failure)

# %%
# Averaging is the *pseudo-inverse*. The adjoint is the transposed matrix: since the forward
# operator copies each value to several places, the adjoint sums over those places. A wrong adjoint
# gives a wrong gradient, so run `~lqopt.testing.check_operator` on every operator that you write.
#
# Declaring the spectrum
# ----------------------
# A solver's step comes from the largest eigenvalue of AᴴA. lqopt works out a safe bound for any
# operator, which for a large one takes a hundred applications or more. If you know the bounds, put
# them in an attribute named ``spectral_bounds``. Here AᴴA is diagonal, and counts how often each
# phase occurs.


class Repeat(LinearOperator):
    def __init__(self, n, period):
        super().__init__(dtype=np.float64, shape=(n, period))
        self.phase = np.arange(n) % period
        turns = np.bincount(self.phase)
        self.spectral_bounds = SpectralBounds(largest=turns.max(), smallest=turns.min())

    def _matvec(self, x):
        return x[self.phase]

    def _rmatvec(self, y):
        return np.bincount(self.phase, y)


repeat = Repeat(n, period)
check_operator(repeat)

# %%
# The check covers the declared bounds too. Here we forget the last, incomplete turn, and it reports
# that the bound is too low.

forgetful = Repeat(n, period)
forgetful.spectral_bounds = SpectralBounds(largest=n // period)
try:
    check_operator(forgetful)
except AssertionError as failure:
    print(failure)

# %%
# Using it
# --------
# The operator now joins a model like any other, and the report shows its declared bounds in use.
# The waveform is not sparse, so its penalty has a weight of 0.

rng = np.random.default_rng(0)
amplitudes = np.zeros(n)
amplitudes[[9, 60]] = 3, 2
truth = {
    "shaft": repeat @ rng.standard_normal(period),
    "tones": DCT(n).H @ amplitudes,
    "knocks": datasets.sparse_vector(n, 10, norm=2, seed=rng),
}
model = (
    Component(repeat, Lq(2, sigma=0), name="shaft")
    + Component(DCT(n).H, Lq(0.5), name="tones")
    + Component(Identity(n), Lq(0.5), name="knocks")
)
result = ProximalBCD().solve(Problem(model, sum(truth.values())))

print(result.conditions)
for name, signal in result.signals.items():
    print(f"{name}: relative error {datasets.relative_error(truth[name], signal):.0e}")
result.plot()
plt.show()
