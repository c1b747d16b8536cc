"""The search for the support that describes the data most briefly."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from lqopt.arrays import Array
from lqopt.solvers.description import log_choices, value_length
from lqopt.solvers.stepwise.dictionary import Dictionary
from lqopt.solvers.stepwise.support import Support

_ROOM = 3e6  # The most columns held times candidates.
_ROUNDING = 1e-13  # A misfit of this share of the data's energy cannot be told from none.
_RELATED = 0.3  # Coefficients whose errors correlate this much are rechosen together,
_CLUSTER, _NEARBY = 4, 60  # at most so many at once, and from so many candidates.
_ROUNDS = 4
_COLOURED, _ISOLATED = 6.0, 0.8  # See `_pruned`.
_MANY = 100  # Candidates whose median gain tells the noise.


@dataclass
class Search:
    """A `dictionary`, and `data` with a column for each channel that shares the support.

    A column has a sign in `signs` or 0, and a `charge` of 1, or 0 if it is free, or infinity if it
    is ruled out. `noise` is the variance of a real number of the data, if that is known.
    """

    dictionary: Dictionary
    data: Array
    signs: Array
    charges: Array
    noise: float | None = None
    #: Whether the best fit was the fullest that there is room for.
    ran_out: bool = False

    def best(self, start: Array | None = None) -> Support:
        """Return the best support found, from the columns `start` or from the free ones."""
        fit = self._grown(np.flatnonzero(self.charges == 0))
        fit = self._path(fit) if start is None else self._grown(start, fit)
        tried: set[tuple[int, ...]] = set()
        for _ in range(_ROUNDS):
            before, prices = set(fit.held), self._prices(fit, self._variance(fit))
            fit = self._rechosen(fit.descended(prices, self.signs, self.most), prices, tried)
            fit = self._fit(fit.held)
            if set(fit.held) == before:
                break
        return self._pruned(fit)

    @property
    def _numbers(self) -> int:
        return len(self.data) * (1 + (self.data.dtype.kind == "c")) * self.data.shape[1]

    @property
    def _width(self) -> int:
        """The real numbers in the coefficients of one column."""
        return (1 + (self.dictionary.dtype.kind == "c")) * self.data.shape[1]

    @property
    def most(self) -> int:
        """The most columns that a fit may hold."""
        return int(min(0.55 * self._numbers / self._width, _ROOM / self.dictionary.size) + 1)

    @property
    def _floor(self) -> float:
        rounding = max(_ROUNDING, (10 * float(np.finfo(self.data.dtype).eps)) ** 2)
        return rounding * float(np.linalg.norm(self.data.astype(complex))) ** 2 / self._numbers

    def _fit(self, held: Array) -> Support:
        return Support.of(self.dictionary, self.data, held)

    def _grown(self, columns: Array, fit: Support | None = None) -> Support:
        fit = fit or self._fit(columns[:0])
        for j in columns[self.charges[columns] < np.inf]:
            fit = fit.added(j) if fit.is_new[j] and fit.held.size < self.most else fit
        return fit.signed(self.signs)

    def _variance(self, fit: Support) -> float:
        spare = max(self._numbers - self._width * fit.held.size, 1)
        return max(self.noise or fit.misfit / spare, self._floor)

    def _counts(self, fit: Support) -> tuple[Array, Array]:
        """Return how many charged columns each component holds, and how many it has."""
        owners, charged = self.dictionary.owners, self.charges == 1
        held = np.bincount(owners[fit.held], charged[fit.held], len(self.dictionary.maps))
        return held, np.bincount(owners, charged)

    def _prices(self, fit: Support, variance: float) -> Array:
        """Return the misfit that each column must explain, to pay for its place and its values."""
        held, sizes = self._counts(fit)
        each = 2 * np.log((sizes + 2) / (held + 1)) + 2.5 + 3 * self._width
        return (variance or 1.0) * each[self.dictionary.owners] * self.charges

    def _length(self, fit: Support) -> float:
        sizes = np.abs(fit.x) * self.dictionary.energies[fit.held, None] ** 0.5
        sizes = sizes.repeat(self._width // self.data.shape[1])
        held, totals = self._counts(fit)
        places = sum(map(log_choices, totals, held))
        return places + value_length(sizes, fit.misfit, self._numbers, math.sqrt(self._floor))

    def _path(self, fit: Support) -> Support:
        """Halve the prices until they are down in the noise, and return the best fit on the way.

        Outliers hide each other, so a worse fit is no reason to stop.
        """
        variance, best = fit.misfit / 20, fit
        while variance > self._floor and fit.held.size < self.most:
            before, variance = fit, variance / 2
            fit = fit.descended(self._prices(fit, variance), self.signs, self.most)
            fit = fit if fit is before else self._fit(fit.held)
            best = min(best, fit, key=self._length)
            whole = np.zeros((self.dictionary.size, fit.x.shape[1]), fit.x.dtype)
            whole[fit.held] = fit.x
            gaps = np.abs(self.data - self.dictionary.forward(whole))
            typical = np.median(gaps) ** 2 / chdtri(1, 0.5) * gaps.size / self._numbers
            if variance < 0.7 * (self.noise or typical) or fit.misfit < self._floor * self._numbers:
                break
        self.ran_out = best.held.size >= self.most
        return best

    def _rechosen(self, fit: Support, prices: Array, tried: set[tuple[int, ...]]) -> Support:
        """Replace each cluster of related columns by others, and then let the old ones return.

        Several wrong columns can stand in for one right one, so that no single move gains.
        """
        least = 1e-3 * prices[np.isfinite(prices)].max(initial=0)
        for column in fit.held:
            if column not in fit.held or not self.charges[column]:
                continue
            i, errors = int((fit.held == column).argmax()), fit.inverse.diagonal().real ** 0.5
            ties = np.abs(fit.inverse[i]) / (errors * errors[i]) * (self.charges[fit.held] > 0)
            cluster = np.argsort(-ties)[: min(np.count_nonzero(ties > _RELATED), _CLUSTER)]
            if cluster.size < 2 or (key := (column, *sorted(fit.held[cluster]))) in tried:
                continue
            tried.add(key)
            freed = (np.abs(fit.recipes[cluster] / errors[cluster, None]) ** 2).sum(axis=0)
            nearness = freed / (
                freed + np.abs(fit.lengths) + 1e-9 * self.dictionary.energies + 1e-300
            )
            local = fit.among(np.argsort(-nearness)[:_NEARBY])
            for leaving in (cluster, cluster[:1]):
                other, banned = local, prices.copy()
                banned[fit.held[leaving]] = np.inf
                for place in sorted(leaving, reverse=True):
                    other = other.dropped(place)
                other = other.signed(self.signs).descended(banned, self.signs, fit.held.size + 1)
                other = other.descended(prices, self.signs, fit.held.size + _CLUSTER)
                goal = fit.cost(prices) - least
                if (
                    other.cost(prices) < goal
                    and (other := self._fit(other.held)).cost(prices) < goal
                ):
                    fit = other
                    break
        return fit

    def _pruned(self, fit: Support) -> Support:
        """Drop columns that fit only a part of the noise that is not white.

        A baseline that the model just misses, say, makes every wide column look significant. So
        the weak columns are dropped on trial, and the median gain of a component's candidates then
        shows the noise as they see it. Columns that overlap others of their component stay, since
        they differ from those by fine detail.
        """
        if self.noise:
            return fit
        variance, owners = self._variance(fit), self.dictionary.owners
        white, excess = self._prices(fit, variance), np.full(len(self.dictionary.maps), _COLOURED)
        for _ in range(2):
            trial = self._without_weak(fit, white * excess[owners])
            for k, part in enumerate(self.dictionary.slices):
                gains = trial.gains[part][trial.is_new[part]]
                seen = np.median(gains) / chdtri(self._width, 0.5) if gains.size > _MANY else 0
                excess[k] = min(seen / variance, excess[k]) if seen > 2 * variance else 1e-9
        pruned = self._without_weak(fit, white * excess[owners])
        if pruned is fit or self._variance(pruned) > 2 * variance:
            return fit
        # Those that stay may now sit better on a neighbour.
        return self._fit(pruned.descended(white, self.signs, pruned.held.size).held)

    def _without_weak(self, fit: Support, prices: Array) -> Support:
        dictionary = self.dictionary
        while (net := fit.losses - prices[fit.held]).min(initial=0) < 0:
            norms, owners = dictionary.energies[fit.held] ** 0.5, dictionary.owners[fit.held]
            for i in np.argsort(net)[: np.count_nonzero(net < 0)]:
                cosines = np.abs(dictionary.row(fit.held[i])[fit.held]) / (norms * norms[i])
                strong = (owners == owners[i]) & (net > 0) | (np.arange(net.size) == i)
                if np.count_nonzero(strong & (cosines > _ISOLATED)) == 1:
                    fit = fit.dropped(i).signed(self.signs)
                    break
            else:
                break
        return fit
