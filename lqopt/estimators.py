"""Sparse regression with outliers, as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pylops import Identity

try:
    from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
    from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "lqopt.estimators needs scikit-learn 1.6 or later: pip install scikit-learn"
    ) from error

from lqopt.arrays import Array
from lqopt.penalties import Confined, Lq
from lqopt.problem.model import Component
from lqopt.restoration import Effort, check_effort
from lqopt.tuning import demix

__all__ = ["SparseRegressor"]

_CONSTANT = 1e-12  # A column that varies by this share of its size is constant.
_FEWEST = 8  # Distinct samples below which nothing can be told from noise.
_OUTLYING = 3.0  # Deviations of the noise from which a residual counts as an outlier.
_DIGITS = 12  # Standardised data is rounded to these decimals, so that rounding decides nothing.


class SparseRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Linear regression with few nonzero coefficients and gross errors in some targets.

    It fits y = X·coef + intercept + outliers + noise by `demix`, so there is no penalty to tune.
    The columns may have any scale and offset. Each target is fitted on its own.

    Parameters
    ----------
    fit_intercept : bool
        Whether there is an intercept, which is never penalised.
    positive : bool
        Whether the coefficients may not be negative.
    effort : {"fast", "normal", "best"}
        As for `demix`.

    Attributes
    ----------
    coef_ : numpy.ndarray
        Shaped (features,), or (targets, features) if `y` has two axes.
    intercept_, noise_ : float or numpy.ndarray
        The intercept, and the deviation of the noise at the mean weight, for each target.
    outliers_ : numpy.ndarray of bool
        Shaped like `y`: true where a training target was taken for a gross error.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(300, 10, (100, 20))
    >>> y = 2 * X[:, 3] + 5 + rng.normal(0, 0.1, 100)
    >>> y[:4] += 500
    >>> model = SparseRegressor().fit(X, y)
    >>> np.flatnonzero(model.coef_), np.flatnonzero(model.outliers_)
    (array([3]), array([0, 1, 2, 3]))
    """

    def __init__(
        self, *, fit_intercept: bool = True, positive: bool = False, effort: Effort = "normal"
    ) -> None:
        self.fit_intercept, self.positive, self.effort = fit_intercept, positive, effort

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. A sample's weight is the inverse of its noise variance, up to a factor.

        Samples that are equal in `X` and `y` count as one, with the sum of their weights.
        """
        check_effort(self.effort)
        table, targets = validate_data(self, X, y, multi_output=True, y_numeric=True, dtype=float)
        weights = _check_sample_weight(sample_weight, table, dtype=float, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("sample_weight is zero for every sample")
        columns = np.asarray(targets, float).reshape(len(table), -1)
        coef, intercept, noise, outliers = map(
            np.array, zip(*(self._fitted(table, t, weights) for t in columns.T), strict=True)
        )
        kept = 0 if targets.ndim == 1 else slice(None)
        self.coef_, self.intercept_, self.noise_ = coef[kept], intercept[kept], noise[kept]
        self.outliers_ = outliers.T.reshape(targets.shape)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return X·coef + intercept."""
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=float) @ self.coef_.T + self.intercept_

    def _fitted(self, table: Array, y: Array, weights: Array) -> tuple[Array, float, float, Array]:
        """Return the coefficients, the intercept, the noise and the outliers of one target."""
        present = weights > 0
        rows, places = np.unique(np.c_[table, y][present], axis=0, return_inverse=True)
        totals = np.bincount(places.ravel(), weights[present])
        merged = totals / totals.mean()
        centres = np.average(rows, 0, merged) * self.fit_intercept
        scales = np.sqrt(np.average((rows - centres) ** 2, 0, merged))
        varies = scales > _CONSTANT * np.abs(centres)
        coef, offset, noise, gross = np.zeros(table.shape[1]), 0.0, 0.0, np.zeros(len(rows), bool)
        if varies[-1]:
            centres[-1] = np.median(rows[:, -1]) * self.fit_intercept
            standard = ((rows - centres)[:, varies] / scales[varies]).round(_DIGITS)
            slopes, offset, noise, gross = self._demixed(standard[:, :-1], standard[:, -1], merged)
            coef[varies[:-1]] = slopes * scales[-1] / scales[:-1][varies[:-1]]
        outliers = np.zeros(len(y), bool)
        outliers[present] = gross[places.ravel()]
        intercept = centres[-1] + offset * scales[-1] - centres[:-1] @ coef
        return coef, intercept, noise * scales[-1], outliers

    def _demixed(self, table: Array, y: Array, weights: Array) -> tuple[Array, float, float, Array]:
        """Separate standardised data. Rows are scaled so that their noise is equal."""
        roots, count = np.sqrt(weights), table.shape[1]
        y, table, ones = roots * y, roots[:, None] * table, roots[:, None]
        columns = np.hstack([table, ones]) if self.fit_intercept else table
        parts: list[Any] = []
        if count and len(y) >= _FEWEST:
            parts.append(Component(table, Confined(Lq(0), sign=1)) if self.positive else table)
            parts += [Component(ones, Confined())] * self.fit_intercept
        if not parts:
            offset = float(np.median(y / roots)) * self.fit_intercept
            return (
                np.zeros(count),
                offset,
                float(np.std(y - offset * roots)),
                np.zeros(len(y), bool),
            )
        result = demix(y, *parts, Identity(len(y)), effort=self.effort)
        *found, spikes = result.coefficients.values()
        x, noise = np.concatenate(found), result.choices["noise"]
        gross = (spikes != 0) & (np.abs(y - columns @ x) > max(_OUTLYING * noise, 1e-6))
        return x[:count], float(x[count:].sum()), noise, gross
