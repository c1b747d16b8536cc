"""Sparse mixtures with known answers, for the tests of `demix` and of its solvers."""

import numpy as np
from pylops import Identity
from pylops.signalprocessing import DCT


def sparse(rng, size, count, *, channels=(), is_complex=False, law="standard_normal"):
    x = np.zeros((size, *channels), complex if is_complex else float)
    shape = (count, *channels)
    values = rng.choice([-1.0, 1.0], shape) if law == "signs" else getattr(rng, law)(shape)
    phases = np.exp(2j * np.pi * rng.random(shape)) if is_complex else 1
    x[rng.choice(size, count, replace=False)] = values * phases
    return x


def mixture(operators, count, seed=0, **options):
    """Return data with `count` nonzeros under each operator, and those coefficients."""
    rng = np.random.default_rng(seed)
    truth = [sparse(rng, operator.shape[1], count, **options) for operator in operators]
    return sum(
        np.apply_along_axis(a.dot, 0, x) for a, x in zip(operators, truth, strict=True)
    ), truth


def tones_and_spikes(size):
    return [DCT(size).H, Identity(size)]


def gaussian(rows, columns, seed=1):
    return np.random.default_rng(seed).standard_normal((rows, columns))


def with_noise(y, snr, seed=2):
    deviation = np.sqrt(np.mean(np.abs(y) ** 2)) * 10 ** (-snr / 20)
    return y + deviation * np.random.default_rng(seed).standard_normal(y.shape), deviation


def error(truth, result):
    """Return the largest relative error of a component."""
    pairs = zip(truth, result.coefficients.values(), strict=True)
    return max(np.linalg.norm(found - x) / np.linalg.norm(x) for x, found in pairs)
