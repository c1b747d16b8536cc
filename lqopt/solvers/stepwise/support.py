"""A least-squares fit on some columns, which knows what adding, dropping or swapping one does."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lqopt.arrays import Array
from lqopt.solvers.stepwise.dictionary import Dictionary

_INDEPENDENT = 1e-8  # The least share of a new column's energy outside the span of those held.
_NEGLIGIBLE = 1e-6  # A gain of this share of the price is none.


@dataclass(frozen=True, eq=False, repr=False)
class Support:
    """The fit of the data by the columns `held`, seen from the candidates `columns`.

    With G the Gram matrix and S the columns held, `rows` is G[S, columns] and `inverse` is that
    of G[S, S]. For each candidate, `recipes` holds its projection on S, `lengths` the energy that
    this leaves, and `pulls` its correlation with the residual, whose energy is `misfit`. `x` and
    `pulls` have a column for each channel.
    """

    dictionary: Dictionary
    columns: Array
    held: Array
    x: Array
    rows: Array
    inverse: Array
    recipes: Array
    lengths: Array
    pulls: Array
    misfit: float

    @classmethod
    def of(cls, dictionary: Dictionary, data: Array, held: Array) -> Self:
        """Return the fit from scratch, which sheds the rounding that updates gather."""
        rows = np.array([dictionary.row(j) for j in held], dictionary.dtype)
        rows, norms = rows.reshape(held.size, dictionary.size), dictionary.energies[held] ** 0.5
        scales = np.outer(norms, norms)
        inverse = np.linalg.inv(rows[:, held] / scales + 1e-15 * np.eye(held.size)) / scales
        recipes, whole = inverse @ rows, np.zeros((dictionary.size, data.shape[1]), rows.dtype)
        residual, pulls = data, dictionary.adjoint(data)
        for _ in range(2 * bool(held.size)):  # The second pass refines the first.
            whole[held] += inverse @ pulls[held]
            residual = data - dictionary.forward(whole)
            pulls = dictionary.adjoint(residual)
        lengths = dictionary.energies - np.einsum("ij,ij->j", rows.conj(), recipes).real
        columns, misfit = np.arange(dictionary.size), float(np.vdot(residual, residual).real)
        x = whole[held]
        return cls(dictionary, columns, held, x, rows, inverse, recipes, lengths, pulls, misfit)

    @property
    def losses(self) -> Array:
        """What dropping each column held would add to the misfit."""
        return _energies(self.x) / self.inverse.diagonal().real

    @property
    def is_new(self) -> Array:
        """Whether each candidate lies outside the span of the columns held."""
        return self.lengths > _INDEPENDENT * self.dictionary.energies[self.columns]

    @property
    def gains(self) -> Array:
        """What adding each candidate would take off the misfit."""
        return _energies(self.pulls) / np.where(self.is_new, self.lengths, np.inf)

    def added(self, place: int) -> Self:
        """Return the fit with the candidate at this `place` among `columns`."""
        gram, length = self.dictionary.row(self.columns[place]), self.lengths[place]
        rows = np.concatenate([self.rows, gram[None, self.columns]])
        change, value = np.append(-self.recipes[:, place], 1), self.pulls[place] / length
        row = change.conj() @ rows / length
        recipes, x = change[:, None] * row, change[:, None] * value
        inverse = change[:, None] * (change.conj() / length)
        recipes[:-1] += self.recipes
        x[:-1] += self.x
        inverse[:-1, :-1] += self.inverse
        lengths = self.lengths - length * np.abs(row) ** 2
        lengths[place] = 0
        pulls = self.pulls - row.conj()[:, None] * self.pulls[place]
        held, misfit = np.append(self.held, self.columns[place]), self.misfit
        misfit -= length * np.vdot(value, value).real
        return type(self)(
            self.dictionary, self.columns, held, x, rows, inverse, recipes, lengths, pulls, misfit
        )

    def dropped(self, i: int) -> Self:
        """Return the fit without the `i`th column held."""
        kept, pivot = np.arange(self.held.size) != i, self.inverse[i, i].real
        change, row, value = self.inverse[kept, i, None] / pivot, self.recipes[i], self.x[i]
        return type(self)(
            self.dictionary,
            self.columns,
            self.held[kept],
            self.x[kept] - change * value,
            self.rows[kept],
            self.inverse[kept][:, kept] - change * self.inverse[i, kept],
            self.recipes[kept] - change * row,
            self.lengths + np.abs(row) ** 2 / pivot,
            self.pulls + row.conj()[:, None] * (value / pivot),
            self.misfit + np.vdot(value, value).real / pivot,
        )

    def among(self, places: Array) -> Self:
        """Return the same fit with fewer candidates, which makes its moves cheap."""
        return replace(
            self,
            columns=self.columns[places],
            rows=self.rows[:, places],
            recipes=self.recipes[:, places],
            lengths=self.lengths[places],
            pulls=self.pulls[places],
        )

    def cost(self, prices: Array) -> float:
        """Return the misfit plus the prices of the columns held."""
        return self.misfit + prices[self.held].sum()

    def descended(self, prices: Array, signs: Array, most: int) -> Self:
        """Drop, add and swap columns while that lowers the `cost`, holding at most `most`."""
        now, asked = self, prices[self.columns]  # A copy: a move that fails bans its column.
        least = _NEGLIGIBLE * asked[(asked > 0) & (asked < np.inf)].max(initial=0)
        signed, refunds = signs.any(), prices.copy() if signs.any() else prices
        for _ in range(4 * most + 20):
            leaving, entering = now._best_move(asked, refunds, signs, least, most)
            if leaving is None and entering is None:
                break
            moved = now if leaving is None else now.dropped(leaving)
            moved = moved if entering is None else moved.added(entering)
            moved = moved.signed(signs) if signed else moved
            if not signed or moved.cost(prices) < now.cost(prices) + least / 2:
                now = moved
            elif entering is None:
                refunds[now.held[leaving]] = 0
            else:
                asked[entering] = np.inf
        return now

    def signed(self, signs: Array) -> Self:
        """Drop columns whose coefficients have the wrong sign, the most significant first."""
        now = self
        while (wrong := now.x[:, 0].real * signs[now.held] < 0).any():
            now = now.dropped(int((wrong * now.losses).argmax()))
        return now

    def _best_move(
        self, asked: Array, refunds: Array, signs: Array, least: float, most: int
    ) -> tuple[int | None, int | None]:
        losses = self.losses
        net = losses - refunds[self.held]
        if net.size and net.min() < -least:
            return int(net.argmin()), None
        sides = signs[self.columns]
        gains = np.where(self.pulls[:, 0].real * sides >= 0, self.gains - asked, -np.inf)
        if gains.max() > least and net.size < most:
            return None, int(gains.argmax())
        pivots = self.inverse.diagonal().real[:, None]
        pulls = self.recipes.conj()[:, :, None] * (self.x / pivots)[:, None] + self.pulls
        lengths = np.abs(self.recipes) ** 2 / pivots + np.maximum(self.lengths, 0)
        lengths[lengths <= _INDEPENDENT * self.dictionary.energies[self.columns]] = np.inf
        swaps = _energies(pulls) / lengths - asked - net[:, None]
        if sides.any():
            swaps[pulls[:, :, 0].real * sides < 0] = -np.inf
        if not swaps.max(initial=0) > least:
            return None, None
        leaving, entering = divmod(int(swaps.argmax()), swaps.shape[1])
        return (None, None) if self.columns[entering] in self.held else (leaving, entering)


def _energies(x: Array) -> Array:
    return np.einsum("...l,...l->...", x, x.conj()).real
