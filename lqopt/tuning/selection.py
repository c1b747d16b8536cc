"""Picking a point of a regularisation path without the true signal."""

import math
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.parallel.executors import ordered_map
from lqopt.problem import Problem
from lqopt.solvers.description import description_length
from lqopt.solvers.linear.stack import Stack
from lqopt.solvers.result import Result
from lqopt.tuning.paths import BETA, RegularisationPath, Sweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCORES = {"sparsity": "description length", "held-out": "held-out error", "noise": "risk"}
_ENOUGH = 4096  # Held-out measurements after which more folds would change nothing.
_NOTABLE = 0.05  # A difference of scores that matters, as a share of their range.
_RESOLUTION = 0.02  # Detail below this share of the data says little about how it should be split.
_PRICE = 2.0  # What a nonzero costs in the risk, beyond the logarithm of its rarity.
_ELASTICITY = 0.4  # A score rises by this share if nonzeros change in proportion to the weight.
_FULL = 0.99  # A component with this many nonzeros for each measurement has taken everything.
_OUTLYING = 3.5  # In median errors. Cauchy's loss at this scale is 95 % efficient on normal ones.


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The point of a path that `select` picked.

    Attributes
    ----------
    path : RegularisationPath
        What it was picked from.
    by : str
        The criterion.
    scores : numpy.ndarray
        The criterion at each value of the path. Lower is better.
    index : int
        The place of the choice in the path.
    """

    path: RegularisationPath
    by: str
    scores: Array
    index: int

    @property
    def value(self) -> float:
        """The chosen weight or β."""
        return float(self.path.values[self.index])

    @property
    def result(self) -> Result:
        """The answer there, for all of the data."""
        return self.path.results[self.index]

    def plot(self) -> "Figure":
        """Draw the path with the scores and the choice, and return the figure."""
        return self.path._plot({_SCORES[self.by]: self.scores}, self.value)

    def __repr__(self) -> str:
        what = BETA if self.path.vary == BETA else f"weight of {self.path.vary}"
        return f"<Selection by {self.by}: {what} = {self.value:.4g}>"


def select(
    path: RegularisationPath,
    by: Literal["sparsity", "held-out", "noise"] = "sparsity",
    *,
    noise: float | None = None,
    folds: int = 10,
    seed: int = 0,
    executor: Executor | None = None,
) -> Selection:
    """Pick the best point of a path from the data alone.

    Parameters
    ----------
    path : RegularisationPath
        As `regularisation_path` returns it.
    by : {"sparsity", "held-out", "noise"}
        ``"sparsity"`` picks the answer that describes the data most briefly. ``"held-out"`` traces
        the path again without some measurements, and picks the value that predicts them best.
        ``"noise"`` weighs the residual, in units of the noise, against the number of nonzeros.
        Where all points along a weight fit the data closely, the first two also prefer a point
        whose numbers of nonzeros hardly depend on the weight.
    noise : float, optional
        For ``"noise"``: the standard deviation of white noise in the data. By default, the
        problem's.
    folds : int
        For ``"held-out"``: each fit leaves out one in `folds` of the measurements. Folds are taken
        until a few thousand have been left out, so large data needs only one.
    seed : int
        For ``"held-out"``: decides the folds.
    executor : concurrent.futures.Executor, optional
        For ``"held-out"``: runs the folds, or the solves of a single one. The scores are the same.

    Returns
    -------
    Selection

    Warns
    -----
    UserWarning
        If the score still falls at an end of a path along a weight.

    Examples
    --------
    >>> from lqopt import Component, Lq, datasets
    >>> from lqopt.tuning import regularisation_path
    >>> draw = datasets.separation(10, seed=0)
    >>> problem = Problem(sum(Component(A, Lq(0.5)) for A in draw.operators), draw.y)
    >>> select(regularisation_path(problem, [0.001, 1, 1000]))
    <Selection by sparsity: weight of x1 = 1>
    """
    if not isinstance(path, RegularisationPath):
        raise TypeError(f"select takes what regularisation_path returns, not {type(path).__name__}")
    if by not in _SCORES:
        raise ValueError(f"by must be 'sparsity', 'held-out' or 'noise', not {by!r}")
    if noise is not None and by != "noise":
        raise ValueError(f"by={by!r} makes no use of noise; pass by='noise' with it")
    if by == "sparsity":
        scores = _description_lengths(path)
    elif by == "noise":
        scores = _risks(path, path.problem.noise if noise is None else noise)
    else:
        scores = _held_out_errors(path, _folds(_rows(path.problem), folds, seed), executor)
    if by != "noise" and _fits_closely(path):
        scores = scores * (1 + _instability(path))
    if path.vary != BETA and _falls_at_an_end(scores[np.argsort(path.values)]):
        message = "The best score is at an end of the path. Trace it over a wider range of weights."
        warnings.warn(message, stacklevel=2)
    return Selection(path, by, scores, int(np.argmin(scores)))


def _falls_at_an_end(scores: Array) -> bool:
    """Tell whether an end beats every inner score by more than a solver's tolerance explains."""
    return len(scores) > 2 and scores[1:-1].min() - scores.min() > _NOTABLE * np.ptp(scores) > 0


def _fits_closely(path: RegularisationPath) -> bool:
    """Tell whether a path along a weight leaves only faint residuals."""
    level = math.sqrt(squared_norm(path.problem.data) / path.problem.data.size)
    return path.vary != BETA and path.residuals.max() < _RESOLUTION * level


def _instability(path: RegularisationPath) -> Array:
    """Return how strongly the numbers of nonzeros at each value depend on the weight.

    Close fits of compressible data trade detail between the components almost for free, so a score
    is flat over a range of weights. In the right split, each component has taken what is clearly
    its own and little else, and a change of weight moves few nonzeros. Nor does it move any once a
    component has taken everything, so that is charged in full.
    """
    counts = np.array(list(path.nonzeros.values()))
    full = (counts >= _FULL * path.problem.data.size).any(axis=0)
    values, first, places = np.unique(path.values, return_index=True, return_inverse=True)
    if values.size < 3:
        return np.zeros(len(path.values))
    slopes = np.abs(np.diff(np.log1p(counts[:, first]))).sum(axis=0) / np.diff(np.log(values))
    both_sides = np.convolve(np.pad(slopes, 1, "edge"), [0.5, 0.5], "valid")
    return np.minimum(_ELASTICITY * both_sides[places] + full, 1)


def _description_lengths(path: RegularisationPath) -> Array:
    """Return the nats that tell each answer, with its residual unless all of those are faint."""
    stack = Stack(path.problem)
    length = _coarse_length if _fits_closely(path) else description_length
    return np.array([length(stack, stack.join(result._coefficients)) for result in path.results])


def _coarse_length(stack: Stack, x: Array) -> float:
    """Return the nats that give `x` to a fixed resolution.

    Counting nonzeros cannot rank close fits of compressible data: each has one a measurement.
    """
    energies = (np.mean(stack.grouped(k, x) ** 2, axis=(1, 2)) for k in range(len(stack.slices)))
    return sum(float(np.log1p(part / _RESOLUTION**2).sum(dtype=float)) for part in energies) / 2


def _risks(path: RegularisationPath, noise: float | None) -> Array:
    if not (isinstance(noise, Real) and 0 < noise < math.inf):
        raise ValueError(
            "by='noise' needs the standard deviation of the noise, a positive finite number, "
            f"given here or to the Problem, not {noise!r}"
        )
    total = sum(x.size for x in path.results[0].coefficients.values())
    k = sum(path.nonzeros.values())
    misfits = path.problem.data.size * (path.residuals / noise) ** 2
    return misfits + 2 * k * (_PRICE + np.log(total / np.maximum(k, 1)))


def _rows(problem: Problem) -> Array:
    """Return the rows of y, each with all its channels, that are not wholly missing."""
    weights = np.ones(problem.y.size) if problem.weights is None else problem.weights
    return np.flatnonzero(weights.reshape(-1, problem.channels or 1).any(axis=1))


def _folds(rows: Array, folds: int, seed: int) -> list[Array]:
    """Return the measurements that each fit leaves out."""
    if not (isinstance(folds, Integral) and 2 <= folds <= len(rows)):
        raise ValueError(
            f"folds must be a whole number from 2 to the {len(rows)} measurements, not {folds!r}"
        )
    parts = np.array_split(np.random.default_rng(seed).permutation(rows), folds)
    return parts[: math.ceil(_ENOUGH / len(parts[0]))]


def _held_out_errors(
    path: RegularisationPath, folds: list[Array], executor: Executor | None
) -> Array:
    """Return a typical error of prediction at each value, in the units of the data.

    No fit can predict a spike that it has not seen, so the loss is Cauchy's, which discounts
    outliers. Its scale is the same along the path, and comes from the best of the fits.
    """
    predict = partial(_prediction_errors, path._sweep, path.problem)
    if len(folds) == 1:
        errors = predict(folds[0], executor)
    else:
        errors = np.hstack(list(ordered_map(predict, folds, executor)))
    floor = np.finfo(path.problem.y.dtype).eps * errors.max() or 1.0
    scale = max(_OUTLYING * np.median(errors, axis=1).min(), floor)
    return scale * np.sqrt(np.expm1(np.log1p((errors / scale) ** 2).mean(axis=1)))


def _prediction_errors(
    sweep: Sweep, problem: Problem, hidden: Array, executor: Executor | None = None
) -> Array:
    """Trace the path without the `hidden` measurements, and return a row of errors a value."""
    weights = np.ones(problem.y.shape) if problem.weights is None else problem.weights
    marked = np.zeros(problem.y.shape, bool)
    marked.reshape(-1, problem.channels or 1)[hidden] = True
    fits = sweep.trace(_hiding(problem, marked | (weights == 0)), executor=executor)
    tested = marked & (weights > 0)
    residuals = (replace(fit, problem=problem).residual for fit in fits)
    return np.array([np.abs(residual[tested]) * weights[tested] for residual in residuals], float)


def _hiding(problem: Problem, missing: Array) -> Problem:
    """Return `problem` with these measurements missing, and the others weighted as before."""
    noise: Any = problem.noise
    if noise and problem.weights is not None:
        noise = noise / np.where(missing, 1, problem.weights)
    elif not problem._follows_noise:
        noise = None
    beta = None if problem._follows_noise else problem.beta
    return Problem(problem.model, problem.y, beta=beta, noise=noise, mask=missing)
