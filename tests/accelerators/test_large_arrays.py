"""The kernels that take over from PyLops and NumPy once an array is large."""

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from pylops import Identity
from pylops.signalprocessing import Convolve2D, ConvolveND

from lqopt import TV, Component, Lq, Problem, SplitBregman
from lqopt.accelerators import splitting
from lqopt.operators.convolution import ConvolutionMap
from lqopt.operators.gradient import GradientMap
from lqopt.operators.structure import as_map

PLANE = (259, 263)


@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128"])
@pytest.mark.parametrize(
    ("dims", "taps", "offset", "axes"),
    [
        (PLANE, (5, 5), (2, 2), (0, 1)),
        (PLANE, (4, 7), (0, 5), (0, 1)),
        ((150, 151, 3), (3, 6), (2, 1), (0, 1)),
        ((3, 150, 151), (3, 2), (1, 0), (1, 2)),
        ((41, 42, 43), (3, 4, 2), (1, 3, 0), (0, 1, 2)),
    ],
)
def test_a_direct_convolution_equals_pylops(dims, taps, offset, axes, dtype):
    rng, kind = np.random.default_rng(0), Convolve2D if len(taps) == 2 else ConvolveND
    operator = kind(dims, rng.standard_normal(taps), offset=offset, axes=axes)
    linear, x = as_map(operator), rng.standard_normal((operator.shape[1], 2)).astype(dtype)
    assert isinstance(linear, ConvolutionMap)
    if x.dtype.kind == "c":
        x += 1j * x[::-1]
    for ours, theirs in ((linear.forward, operator.matmat), (linear.adjoint, operator.rmatmat)):
        expected = theirs(x.real.astype(float)) + 1j * theirs(x.imag.astype(float))
        assert ours(x).dtype == dtype
        assert_allclose(ours(x), expected, atol=1e3 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dims", [PLANE, (1, 70_000), (70_000, 1)])
def test_the_differences_of_a_plane_are_numpys(dims):
    rng, linear = np.random.default_rng(0), GradientMap(dims, (0, 1))
    x, slopes = rng.standard_normal(dims), rng.standard_normal(linear.shape[0])
    expected = np.stack([np.diff(x, axis=0, append=x[-1:]), np.diff(x, append=x[:, -1:])], axis=-1)
    assert_allclose(linear.forward(x.ravel()), expected.ravel())
    assert x.ravel() @ linear.adjoint(slopes) == pytest.approx(expected.ravel() @ slopes)


@pytest.mark.parametrize(("q", "channels"), [(1, ()), (0.5, ()), (1, (3,))])
def test_split_bregman_takes_the_same_steps_without_its_kernels(q, channels, monkeypatch):
    rng, same = np.random.default_rng(0), Identity(PLANE)
    y = rng.standard_normal((*PLANE, *channels)).cumsum(axis=0)
    blur = pylops.Smoothing2D((3, 3), PLANE)
    model = Component(same, TV(q, 0.3)).through(blur) + Component(same, Lq(q))
    problem = Problem(model, y, beta=0.1, mask=rng.random(y.shape) < 0.1)

    def solve():
        return SplitBregman().solve(problem, niter=12, warn=False).signals["x1"]

    compiled = solve()
    monkeypatch.setattr(splitting, "suits", lambda _: False)
    assert_allclose(compiled, solve(), atol=1e-6)
