"""Weights for any penalties, found by how well they predict measurements that are held out.

All trials are one run of `SplitBregman`, whose settings change as it goes. A weight is stated as a
level: the deviation of the noise that it would just remove. So equal levels balance any components,
at any scale.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from lqopt.accelerators.vectors import squared_norm
from lqopt.arrays import Array
from lqopt.problem import Problem
from lqopt.solvers.splitting.addends import SchattenAddend, Setting
from lqopt.solvers.splitting.solver import GENTLE
from lqopt.solvers.splitting.system import Iterate, System
from lqopt.tuning.holdout import folds, remodelled
from lqopt.tuning.weights import part_numbers

_STRIDE = 10  # Iterations for each trial.
_EXACT = {"d": 1e-7, "f": 3e-5}  # An error of this share of the data is none, by precision.
_LOWEST, _MOST_STEPS = 1e-12, 45  # The least level over the data, and the most steps down to it.
_RELEASES = 3  # Attempts to win back lines of a matrix from the outliers.
# While the error keeps pace below this share of the data, levels fall faster, up to this factor.
_CLOSE, _STEEPEST = 1e-2, 8

_POOL = 2.0  # The width over which neighbours share their weight.
# A flexible signal can fit clusters of outliers, which held-out measurements hardly show. So beside
# outliers, an analysis penalty starts this much heavier. So does any other signal, in a second try,
# if the first leaves this share of the data's deviation unpredicted.
_HEAD, _POOR = 3.0, 0.25
_SHARP = 0.1  # A q that was given ends with no knee, so it is validated with at most this one.
_FAR = 2.0  # Beside other components, all errors beyond this many widths of the loss count alike.
_CONVEX = 1e4  # A knee this many times the usual one leaves a penalty convex.
_GAIN, _SLIGHT = 0.01, 0.002  # Leads that keep a descent going, and that a move must have.
_INTERPOLATES = 0.3  # The residual, over the error of prediction, of a fit that sees no noise.
_CLEARLY = 0.3  # The lead of a convex fit that is worth a warning.


@dataclass(frozen=True, eq=False)
class Trial:
    """The iterate of each fold after a stride with some settings, and what it failed to predict.

    Each weight has a level, a knee as a multiple of the usual one, and a width of pooling. The
    usual knee is the coefficient that the `error`, a robust deviation of `errors`, could hide.
    """

    iterates: list[Iterate]
    levels: Array
    knees: Array
    pools: Array
    errors: list[Array]
    error: float


class Validation:
    """The search for the weights of `problem`. Components that are `bare` may change their shape.

    Attributes
    ----------
    weighted : list of list of int
        For each weight, the addends of the `system` that it multiplies.
    convex_is_better : bool
        Whether, after `refined`, a convex fit predicted far better than the penalties given.
    """

    def __init__(self, problem: Problem, bare: Sequence[bool], most_folds: int) -> None:
        self.problem, self.system = problem, System(problem)
        system, self.convex_is_better = self.system, False
        self.data = system.data * np.sqrt(system.squares)
        self.top = math.sqrt(squared_norm(self.data) / problem.data.size) or 1.0
        self.held = folds(system, self.data / self.top, problem.data.size, most_folds)
        self.squares = [self._without(held) for held in self.held]

        self.slopes = self._calibrated()
        numbers = [n for term in problem.terms for n in part_numbers(term)]
        order = np.argsort([addend.k for addend in system.addends], kind="stable")
        groups: dict[tuple[int, int], list[int]] = {}
        for j, number in sorted(zip(order.tolist(), numbers, strict=True)):
            if self.slopes[j]:
                groups.setdefault((system.addends[j].k, number), []).append(j)
        self.keys, self.weighted = list(groups), list(groups.values())
        leads = [system.addends[group[0]] for group in self.weighted]
        self.bare = np.array([bare[addend.k] for addend in leads], bool)
        self.bent = np.array([addend.reweighted for addend in leads], bool)
        self.spiky = np.array([addend.k == system.spikes for addend in leads], bool)
        # The columns of a matrix may come in any order, so they have no neighbours.
        ordered = [system.terms[addend.k].synthesis.explicit() is None for addend in leads]
        direct = np.array([addend.direct for addend in leads], bool)
        self.poolable = self.bare & ~self.spiky & np.array(ordered, bool)
        self.guarded = ~direct & (system.spikes is not None)

    def descent(self) -> Trial:
        """Lower all levels together, and return the trial that predicts best."""
        first = self._first()
        trial = self._descended(first)
        if self.spiky.any() and self.is_poor(trial):
            heavy = replace(first, levels=first.levels * np.where(self.spiky, 1, _HEAD))
            trial = self._better(self._descended(heavy), trial)
        for _ in range(_RELEASES):
            if not (lost := self.lost_lines(trial)):
                break
            if self.is_exact(trial):  # The weights are settled, so all measurements can help.
                self.squares = [self._without(held[:0]) for held in self.held]
            # With the rest in place, ℓ1 fits such a line, whatever it has been taken for so far.
            level = self.top / 8
            loose = replace(
                trial, levels=first.levels / 8, knees=np.where(self.spiky, _CONVEX, 1.0)
            )
            for _ in range(3):
                loose = self._advanced(replace(loose, error=level))
            other = self._descended(replace(loose, knees=first.knees, error=level))
            worse = other.error > max(2 * trial.error, 1e-5 * self.top)
            if worse or _rank(other) > _rank(trial) or self.lost_lines(other) >= lost:
                break
            trial = other
        return trial

    def lost_lines(self, trial: Trial) -> int:
        """Count the rows and columns in which a low-rank model and its outliers are confused."""
        system = self.system
        matrices = [a.bound.shape for a in system.addends if isinstance(a, SchattenAddend)]
        if not (matrices and self.spiky.any()) or math.prod(matrices[0]) != self.data.size:
            return 0
        spikes, squares = trial.iterates[0].parts[-1].z, self.squares[0]
        odd, seen = (a.reshape(-1, matrices[0][-1]) != 0 for a in (spikes, squares))
        most = (1 + odd.sum() / seen.sum()) / 2
        lost = sum(int((odd.sum(axis) > most * seen.sum(axis)).sum()) for axis in (0, 1))
        # The reverse: an outlier that has become a singular vector of its own.
        _, sizes, vectors = next(p for p in trial.iterates[0].parts if p.vectors is not None)
        peaks = np.abs(vectors[: np.count_nonzero(sizes)]).max(axis=1) ** 2  # type: ignore[index]
        return lost + int((peaks > max(0.4, 20 / odd.shape[1])).sum())

    def refined(self, trial: Trial, rounds: int) -> Trial:
        """Move one setting at a time for some `rounds`, and compare with a convex fit."""
        first, given = self._first(), self.bent & ~self.bare
        if given.any() and not self.is_exact(trial):
            if rounds and self._residual(trial) < _INTERPOLATES * trial.error:
                trial = self._better(self._annealed(first), trial)
            if not self.is_exact(trial):
                knees = trial.knees.clip(max=np.where(given, _SHARP, np.inf))
                trial = self._advanced(trial, knees=knees)
        trial = self._searched(trial, rounds)
        if rounds and self.bent.any() and not self.is_exact(trial):
            convex = replace(first, knees=_CONVEX * first.knees, pools=0 * first.pools)
            convex = self._descended(convex)
            if given.any():
                self.convex_is_better = self.leads(convex.errors, trial.errors, _CLEARLY, 2)
            elif self.leads(convex.errors, trial.errors, _GAIN, 1):
                trial = self._searched(convex, rounds)
        return trial

    def is_poor(self, trial: Trial) -> bool:
        """Tell whether a trial leaves much of the data unpredicted."""
        return bool(trial.error > _POOR * np.std(self.problem.data))

    def settings(self, trial: Trial) -> list[Setting]:
        """Return the setting of each addend."""
        addends, gains = self.system.addends, self.system.gains
        settings = [Setting(trial.levels.min(initial=self.top))] * len(addends)
        for n, group in enumerate(self.weighted):
            # A knee that fell faster than its level would freeze whatever still lags behind. Pooled
            # weights do not freeze, and gain by bending early.
            error = max(trial.error, trial.levels[n] * (not self.poolable.any()))
            knees = [trial.knees[n] * error * self.slopes[j] / gains[j] for j in group]
            factor = addends[group[0]].factor_for(trial.levels[n] * self.slopes[group[0]], knees[0])
            loose = trial.knees[n] > _CONVEX / 100
            for j, knee in zip(group, knees, strict=True):
                settings[j] = Setting(float(factor), float(knee), trial.pools[n], bool(loose))
        return settings

    def completed(self, trial: Trial) -> Iterate:
        """Return the iterate once the measurements that were held out are back."""
        now, settings, system = trial.iterates[0], self.settings(trial), self.system
        if system.spikes is not None:  # Those that were badly predicted come back as outliers.
            odd, gap = self.held[0][trial.errors[0] > 3 * trial.error], system.residual(now)
            spikes = now.parts[-1].z.copy()
            spikes.ravel()[odd] = gap.ravel()[odd] / system.spike_scale
            now = replace(now, parts=[*now.parts[:-1], system.addends[-1].start(spikes)], age=0)
        for _ in range(2 if self.is_exact(trial) else 2 * _STRIDE):
            now = self.system.advance(now, settings)
        return now

    def is_exact(self, trial: Trial) -> bool:
        """Tell whether the measurements held out are predicted to rounding."""
        return trial.error <= _EXACT[self.data.dtype.char.lower()] * self.top

    def predicts(self, trial: Trial) -> bool:
        """Tell whether a trial predicts clearly better than zeros would."""
        return self.leads(trial.errors, self._first().errors, _GAIN, 1)

    def noise(self, trial: Trial) -> float:
        """Estimate the deviation of the noise.

        A fit shrinks the residual by the factor by which it inflates the error of prediction, so
        the noise is the geometric mean of the two. That is trusted up to a factor of two.
        """
        if self.is_exact(trial):
            return 0.0
        residual, errors = self._residual(trial), np.concatenate(trial.errors)
        if not errors.size:
            return residual
        typical = np.quantile(errors, self._inliers(trial).mean() / 2) / self._quantile(0.5)
        return residual * min(max(math.sqrt(typical / (residual or 1)), 1), 1.9)

    def errors_of(self, refit: Callable[[Problem], Any], like: Problem, count: int) -> list[Array]:
        """Return the errors of another method, which fits the penalties of `like`."""
        errors, problem, system = [], self.problem, self.system
        for squares, held in zip(self.squares[:count], self.held, strict=False):
            fit = refit(remodelled(problem, like.model, (squares == 0).reshape(problem.y.shape)))
            pairs = zip(system.terms, fit.coefficients.values(), strict=True)
            model: Any = sum(term.linear.forward(x.reshape(term.layout)) for term, x in pairs)
            errors.append(self._errors(model, held))
        return errors

    def leads(self, these: list[Array], those: list[Array], least: float, sure: float) -> bool:
        """Tell whether `these` errors are smaller, by `least` and by `sure` standard errors.

        The loss is that of a Cauchy distribution, cut off so that nothing is gained by leaning
        toward the outliers among the measurements.
        """
        count = min(len(these), len(those))
        a, b = (np.concatenate(errors[:count]) / np.float64(self.top) for errors in (these, those))
        if not a.size:
            return False
        width, far = (2.5, _FAR) if len(self.system.terms) > 1 else (6.0, math.inf)
        width *= max(min(self._deviation(a), self._deviation(b)), 1e-16)
        a, b = (np.minimum(errors / width, far) for errors in (a, b))
        leads = np.log1p(b**2) - np.log1p(a**2)
        return bool(leads.mean() > max(least, sure * leads.std() / math.sqrt(leads.size)))

    def _without(self, held: Array) -> Array:
        """Return the squared weights of the measurements, with zeros at `held`."""
        squares = np.full(self.data.shape, self.system.squares, self.data.real.dtype)
        squares.ravel()[held] = 0
        return squares

    def _first(self) -> Trial:
        errors = [np.abs(self.data.ravel()[held]) for held in self.held]
        iterates, ones = [self.system.start()] * len(errors), np.ones(len(self.weighted))
        levels = self.top * np.where(self.guarded, _HEAD, 1)
        return Trial(iterates, levels, ones, _POOL * self.poolable, errors, self.top)

    def _descended(self, trial: Trial) -> Trial:
        """Halve the levels until the predictions stop improving, and return the best trial."""
        best = trial = self._advanced(trial)
        failures, fall, known = 0, 2, self.problem.noise or math.inf
        for _ in range(_MOST_STEPS):
            if failures > 1 or self.is_exact(trial):
                break
            levels = trial.levels / fall
            lowest = levels.min(initial=self.top)
            if lowest < _LOWEST * self.top:
                break
            # What cannot be predicted that closely is no outlier.
            floor = np.minimum(trial.error / 1.2, trial.levels) * self.spiky
            before, trial = trial, self._advanced(trial, levels=np.maximum(levels, floor))
            close = trial.error < min(2 * lowest, _CLOSE * self.top) / 3
            keeps_pace = close and trial.error < before.error / (1.3 * fall)
            fall = min(2 * fall, _STEEPEST) if keeps_pace else 2
            early = bool(self.weighted) and lowest > min(trial.error, known)
            failures = (
                0 if early or self.leads(trial.errors, best.errors, _GAIN, 0) else failures + 1
            )
            if lowest > known / 1.4 and not self.leads(best.errors, trial.errors, _GAIN, 2):
                best = trial
            best = trial if self.leads(trial.errors, best.errors, _GAIN, 1) else best
        return best

    def _annealed(self, trial: Trial) -> Trial:
        """Follow the path for data without noise: a close fit, as the penalties slowly bend."""
        knee = 3 * self.top
        while knee > _LOWEST * self.top and not self.is_exact(trial):
            levels = np.full(len(self.weighted), GENTLE * knee)
            trial = self._advanced(trial, levels=levels, knees=0 * levels + knee / trial.error)
            if knee < trial.error / 30:
                break
            knee /= 1.15 if knee < 10 * trial.error else 2
        return trial

    def _searched(self, trial: Trial, rounds: int) -> Trial:
        moves = [("levels", n, 2.0) for n in range(len(self.weighted))]
        moves += [("knees", int(n), 1 / 3) for n in np.flatnonzero(self.bent & ~self.spiky)]
        moves += [("pools", int(n), 0.0) for n in np.flatnonzero(self.poolable)]
        for _ in range(rounds):
            moved = False
            for place, (name, n, factor) in enumerate(moves):
                if self.is_exact(trial):
                    return trial
                # The run goes on in both, so that mere convergence is not taken for a gain.
                before, trial = trial, self._advanced(trial)
                moved |= self.leads(trial.errors, before.errors, 5 * _GAIN, 0)
                for change in (factor, 1 / factor) if factor else (0,):
                    values = getattr(before, name).copy()
                    values[n] = values[n] * change if change else _POOL - values[n]
                    if name == "knees" and values[n] > _SHARP and not self.bare[n]:
                        continue
                    other = self._advanced(before, **{name: values})
                    if self.leads(other.errors, trial.errors, _SLIGHT, 1):
                        trial, moves[place], moved = other, (name, n, change), True
                        break
            if not moved:
                break
        return trial

    def _advanced(self, trial: Trial, **changes: Any) -> Trial:
        trial = replace(trial, **changes)
        settings, iterates = self.settings(trial), []
        for now, squares in zip(trial.iterates, self.squares, strict=True):
            for _ in range(_STRIDE):
                now = self.system.advance(now, settings, squares)
            iterates.append(now)
        pairs = zip(iterates, self.held, strict=True)
        errors = [self._errors(now.images[0], held) for now, held in pairs]
        joined = np.concatenate(errors)
        # Where much of the data is exactly flat, the rest still has errors.
        least = 0.1 * np.minimum(joined, trial.error).mean() if joined.size else trial.error
        error = max(self._deviation(joined), float(least), _LOWEST * self.top)
        return replace(trial, iterates=iterates, errors=errors, error=error)

    def _better(self, trial: Trial, other: Trial) -> Trial:
        return trial if self.leads(trial.errors, other.errors, _GAIN, 1) else other

    def _errors(self, model: Array, held: Array) -> Array:
        gaps = np.abs(self.system.data.ravel()[held] - model.ravel()[held])
        return (
            gaps * np.sqrt(self.system.squares.ravel()[held])
            if np.ndim(self.system.squares)
            else gaps
        )

    def _inliers(self, trial: Trial) -> Array:
        """Tell, for each measurement of the first fold, whether it is fitted with no outlier."""
        fitted = self.squares[0] > 0
        if self.system.spikes is None:
            return np.ones(np.count_nonzero(fitted), bool)
        return trial.iterates[0].parts[-1].z[fitted] == 0

    def _residual(self, trial: Trial) -> float:
        squares = self.squares[0]
        residual = (self.system.residual(trial.iterates[0]) * np.sqrt(squares))[squares > 0]
        residual = residual[inliers] if (inliers := self._inliers(trial)).any() else residual
        return math.sqrt(squared_norm(residual) / residual.size)

    def _deviation(self, errors: Array) -> float:
        """Estimate the deviation of the errors from a low quantile, which outliers hardly move."""
        return float(np.quantile(errors, 0.3)) / self._quantile(0.3) if errors.size else 0.0

    def _quantile(self, share: float) -> float:
        """Return a quantile of the magnitude of Gaussian noise of deviation 1."""
        width = 1 + (self.data.dtype.kind == "c")
        return math.sqrt(chdtri(width, 1 - share) / width)

    def _calibrated(self) -> list[float]:
        """Return each addend's slope at level 1, or 0 if it has no weight."""
        system, rng, slopes = self.system, np.random.default_rng(1), []
        noise = rng.standard_normal(self.data.shape)
        if self.data.dtype.kind == "c":
            noise = (noise + 1j * rng.standard_normal(noise.shape)) / math.sqrt(2)
        noise = (noise * self.top * np.sqrt(system.squares)).astype(self.data.dtype)
        for addend, gain, own in zip(
            system.addends, system.gains, [*system.step.own_gains, 1.0], strict=False
        ):
            back = addend.linear.forward(system.terms[addend.k].adjoint(noise))
            threshold = addend.threshold_for(np.ascontiguousarray(back / (own * gain)))
            slopes.append((threshold or 0.0) * gain / self.top)
        return slopes


def _rank(trial: Trial) -> int:
    parts = trial.iterates[0].parts
    return sum(int(np.count_nonzero(part.sizes)) for part in parts if part.vectors is not None)
