"""The linear half of an iteration: what the data says of each coefficient, given all the others.

The beliefs are x ~ N(a, D). With C = A·D·Aᵀ + noise·I and sᵢ = AᵢᵀC⁻¹Aᵢ for each column Aᵢ, the
data sees a coefficient as rᵢ = aᵢ + AᵢᵀC⁻¹(y − A·a)/sᵢ, with an error of variance 1/sᵢ − Dᵢ.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from lqopt.accelerators.vectors import combine, squared_distance, squared_norm
from lqopt.arrays import Array
from lqopt.operators.inverse import conjugate_gradients
from lqopt.solvers.linear.real_form import random_signs
from lqopt.solvers.linear.stack import DenseStack, Stack

# The noise never falls below this share of all that is uncertain, so that it can rise again.
_NOISE_SHARE = 0.02
_NOISE_STEP = 30  # The most by which a measured noise variance changes in one iteration.
_PROBED, _MOST_PROBES = 2000, 8  # Entries that a component's probes should have together.
_CG_STEPS, _CG_REDUCTION = 50, 0.02


class Cavity(NamedTuple):
    """The next noise variance, and what the data says of the components whose turn it is.

    For each of them, by number, there is the view r and the variance of its error: a number, or an
    array of the component's rows.
    """

    views: dict[int, tuple[Array, Any]]
    noise: float


class ExactCavity:
    """A variance for every coefficient, by factorisation. It copes with columns that are alike."""

    turns = 1

    def __init__(self, system: DenseStack) -> None:
        self.system = system

    def __call__(self, means: Array, variances: list, noise: float) -> Cavity:
        system, channels = self.system, means.shape[1]
        diagonal = side_by_side(variances)
        gaps = np.hsplit(system.data - system.forward(means), diagonal.shape[1])
        steps, precisions = np.empty_like(means), np.empty_like(diagonal)
        seen, expected = system.rest / noise**2, system.spare * channels / noise
        for column, gap in enumerate(gaps):
            factor = system.cholesky(diagonal[:, column], noise)
            whitener, _ = dtrtri(factor, lower=1, overwrite_c=1)
            white = dtrmm(1.0, whitener, system.matrix[:, : system.general], lower=1)
            lengths = [np.einsum("ij,ij->j", part, part) for part in (white, whitener)]
            precisions[:, column] = np.concatenate(lengths)[: len(means)]
            dual = whitener.T @ (whitener @ gap)
            steps[:, column : column + gap.shape[1]] = system.adjoint(dual)
            seen += squared_norm(dual)
            expected += lengths[1].sum() * gap.shape[1]
        precisions += 1e-30 * precisions.max() or 1.0  # For columns of zeros.
        errors = np.maximum(1 / precisions - diagonal, 1e-9 / precisions)
        uncertain = system.shape[0] * channels / expected
        noise = _next_noise(noise, seen / expected, uncertain)
        view = means + steps / precisions
        return Cavity(dict(enumerate((view[rows], errors[rows]) for rows in system.slices)), noise)


class TightCavity:
    """One variance for each component, in closed form, where every operator has AAᵀ ∝ I.

    The components take turns, which costs nothing here. Updated together, they would form two
    chains that never meet, and the run would be as slow as the slower.
    """

    def __init__(self, system: Stack, known_noise: bool) -> None:
        self.system, self.known_noise, self.turns = system, known_noise, len(system.terms)
        self.ratios = np.array(system.sizes) / system.shape[0]
        self._means: Array | None = None
        self._images: list[Array] = []
        self._turn = 0

    def __call__(self, means: Array, variances: list, noise: float) -> Cavity:
        system = self.system
        if means is self._means:  # Only the component whose turn it was has moved.
            self._images[self._turn] = system.forward_part(self._turn, means)
            self._turn = (self._turn + 1) % self.turns
        else:
            self._means, self._turn = means, 0
            self._images = [system.forward_part(k, means) for k in range(self.turns)]
        k, gap = self._turn, np.empty_like(system.data)
        total = combine(gap, [(1.0, system.data), *((-1.0, x) for x in self._images)]) / gap.size
        predicted = float(self.ratios @ variances)
        if not self.known_noise:
            noise = max(total - predicted, _NOISE_SHARE * total)
        view = system.adjoint_part(k, gap)
        view += means[system.slices[k]]
        # The beliefs are rescaled to the gap that was seen, which errs less than they do.
        error = (max(predicted - variances[k], 0) + noise) * total / ((predicted + noise) or 1)
        return Cavity({k: (view, error)}, noise)


class ProbedCavity:
    """One variance for each component, for any operators.

    Conjugate gradients run on the data, and at once on problems drawn from the beliefs. The errors
    are measured on those, so they include what stopping early costs.
    """

    turns = 1

    def __init__(self, system: Stack) -> None:
        self.system = system
        probes, dtype = min(-(-_PROBED // min(system.sizes)), _MOST_PROBES), system.data.dtype
        self.signs = random_signs((system.shape[1], probes), dtype, seed=1)
        self.noise_signs = random_signs((system.shape[0], probes), dtype, seed=2)

    def __call__(self, means: Array, variances: list, noise: float) -> Cavity:
        system, channels = self.system, means.shape[1]
        diagonal = np.repeat(np.array(variances, means.dtype), system.sizes)[:, None]
        truth = np.sqrt(diagonal) * self.signs
        gaps = system.forward(np.hstack([-means, truth]))
        gaps += np.hstack([system.data, math.sqrt(noise) * self.noise_signs])

        def covariance(u: Array) -> Array:
            return system.forward(diagonal * system.adjoint(u)) + noise * u

        duals = conjugate_gradients(covariance, gaps, _CG_REDUCTION, _CG_STEPS)
        steps, drawn = np.hsplit(system.adjoint(duals), [channels])
        fits = (gaps * duals).mean(axis=0, dtype=float)
        scale = float(fits[:channels].mean() / fits[channels:].mean())
        views = {}
        for k, (rows, variance) in enumerate(zip(system.slices, variances, strict=True)):
            # These are s·D and 1 − s·D, measured apart so that neither is a difference.
            estimate = variance * drawn[rows]
            found, missed = squared_norm(estimate), squared_distance(estimate, truth[rows])
            found = found or missed * 1e-30
            view = means[rows] + steps[rows] * (variance * (found + missed) / found)
            views[k] = view, scale * variance * missed / found
        sizes = np.square(duals, dtype=float).mean(axis=0)
        expected = sizes[channels:].mean()
        return Cavity(views, _next_noise(noise, sizes[:channels].mean() / expected, 1 / expected))


def side_by_side(parts: list[Array]) -> Array:
    """Stack the rows of all components, repeating any single column if another has several."""
    columns = max(part.shape[1] for part in parts)
    return np.concatenate([part.repeat(columns // part.shape[1], axis=1) for part in parts])


def _next_noise(noise: float, ratio: float, uncertain: float) -> float:
    """Take MacKay's step toward the likeliest noise, given ‖C⁻¹(y − A·a)‖² over its expectation."""
    return float(
        max(noise * min(max(ratio, 1 / _NOISE_STEP), _NOISE_STEP), _NOISE_SHARE * uncertain)
    )
