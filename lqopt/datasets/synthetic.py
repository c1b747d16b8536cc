"""The paper's synthetic problems, and the measure by which they are judged."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import idct
from scipy.stats import levy_stable

from lqopt.arrays import Array, as_inexact

Seed = int | np.random.SeedSequence | np.random.Generator | None


@dataclass(frozen=True, eq=False)
class Draw:
    """One random problem, y = A₁x₁ + A₂x₂ (+ noise), with its answer.

    Attributes
    ----------
    y : ndarray
        The measurements.
    operators : tuple of ndarray
        The matrices A₁ and A₂.
    coefficients : tuple of ndarray
        The true x₁ and x₂.
    noise : float
        The standard deviation of any Gaussian noise on top.
    """

    y: Array
    operators: tuple[Array, ...]
    coefficients: tuple[Array, ...]
    noise: float = 0.0


def sparse_vector(size: int, sparsity: int, *, norm: float = 5.0, seed: Seed = None) -> Array:
    """Draw a vector with Gaussian entries at `sparsity` random places, scaled to `norm`.

    Parameters
    ----------
    size, sparsity : int
        The number of entries, and of nonzero ones.
    norm : float
        The Euclidean norm.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same draw.
    """
    if not 0 <= sparsity <= size:
        raise ValueError(f"sparsity must lie between 0 and the size, {size}, not {sparsity}")
    rng = np.random.default_rng(seed)
    vector = np.zeros(size)
    vector[rng.choice(size, sparsity, replace=False)] = rng.standard_normal(sparsity)
    return vector * (norm / np.linalg.norm(vector)) if sparsity else vector


def alpha_stable(
    shape: int | tuple[int, ...], alpha: float = 1.0, scale: float = 1.0, *, seed: Seed = None
) -> Array:
    """Draw symmetric α-stable noise, whose characteristic function is exp(−|scale·ω|^α).

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the result.
    alpha : float
        In (0, 2]; smaller is more impulsive. 1 is Cauchy noise, and 2 is Gaussian noise of variance
        2·scale².
    scale : float
        The paper's γ.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same draw.
    """
    if not 0 < alpha <= 2:
        raise ValueError(f"alpha must lie in (0, 2], not {alpha}")
    if not 0 <= scale < np.inf:
        raise ValueError(f"scale must be finite and not negative, not {scale}")
    return scale * levy_stable.rvs(alpha, 0, size=shape, random_state=np.random.default_rng(seed))


def separation(
    sparsity: int, *, size: int = 128, snr: float | None = None, seed: Seed = None
) -> Draw:
    """Draw the paper's separation problem: sparse in the DCT plus sparse in a random basis.

    Parameters
    ----------
    sparsity : int
        The paper's K, the number of nonzeros in each component. Each has norm 5.
    size : int
        Both matrices are orthonormal and `size` × `size`. The columns of the first are cosines.
    snr : float, optional
        Adds white Gaussian noise this many decibels below the mixture.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same draw, and the same mixture at every `snr`.
    """
    rng = np.random.default_rng(seed)
    cosines, random = idct(np.eye(size), axis=0, norm="ortho"), _orthonormal_rows(size, size, rng)
    x1, x2 = (sparse_vector(size, sparsity, seed=rng) for _ in range(2))
    y = cosines @ x1 + random @ x2
    noise = 0.0 if snr is None else float(np.sqrt(np.mean(y**2))) * 10 ** (-snr / 20)
    return Draw(y + noise * rng.standard_normal(size), (cosines, random), (x1, x2), noise)


def robust_sensing(
    sparsity: int,
    *,
    shape: tuple[int, int] = (100, 256),
    alpha: float = 1.0,
    scale: float = 1e-3,
    seed: Seed = None,
) -> Draw:
    """Draw the paper's compressive sensing problem, with impulsive noise as second component.

    Parameters
    ----------
    sparsity : int
        The paper's K, the number of nonzeros in x₁, which has norm 5.
    shape : tuple of int
        The shape of A₁, which has random orthonormal rows. A₂ is the identity.
    alpha, scale : float
        The law of x₂, as in `alpha_stable`.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same draw.
    """
    rows, columns = shape
    if rows > columns:
        raise ValueError(f"a matrix of shape {shape} cannot have orthonormal rows")
    rng = np.random.default_rng(seed)
    sensing = _orthonormal_rows(rows, columns, rng)
    x1, x2 = sparse_vector(columns, sparsity, seed=rng), alpha_stable(rows, alpha, scale, seed=rng)
    return Draw(sensing @ x1 + x2, (sensing, np.eye(rows)), (x1, x2))


def relative_error(truth: ArrayLike, estimate: ArrayLike) -> float:
    """Return the paper's RelErr, ‖estimate − truth‖ / ‖truth‖.

    The arguments come in the order of `pylops.utils.metrics`, whose ``snr`` is −20·log₁₀ of this.
    """
    truth, estimate = as_inexact(truth, "truth"), as_inexact(estimate, "estimate")
    if truth.shape != estimate.shape:
        raise ValueError(f"the truth has shape {truth.shape}, but the estimate {estimate.shape}")
    if not truth.any():
        raise ValueError("the truth is zero, so no error is relative to it")
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def _orthonormal_rows(rows: int, columns: int, rng: np.random.Generator) -> Array:
    """Draw uniformly among the matrices with orthonormal rows."""
    basis, triangle = np.linalg.qr(rng.standard_normal((columns, rows)))
    return np.ascontiguousarray((basis * np.sign(np.diag(triangle))).T)
