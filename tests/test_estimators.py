"""`SparseRegressor`, by scikit-learn's own checks and on tables with known answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils.estimator_checks import parametrize_with_checks

from lqopt.estimators import SparseRegressor

# Some of the checks fit targets that are pure noise, where a doubt is the right answer.
doubts_allowed = pytest.mark.filterwarnings("ignore::lqopt.ConvergenceWarning")


@doubts_allowed
@parametrize_with_checks([SparseRegressor(effort="fast")])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def table(rows, columns=20, seed=0):
    """Return unscaled columns, a target with a tenth of gross errors, the slopes and the errors."""
    rng = np.random.default_rng(seed)
    units = np.geomspace(1e-3, 1e3, columns)
    X, slopes = (300 + rng.standard_normal((rows, columns))) * units, np.zeros(columns)
    slopes[[1, 7, -1]] = [2, -3, 1] / units[[1, 7, -1]]
    gross = rng.random(rows) < 0.1
    y = X @ slopes + 7 + 0.1 * rng.standard_normal(rows) + gross * rng.uniform(10, 100, rows)
    return X, y, slopes, gross


@pytest.mark.parametrize("rows", [150, 5000])
def test_slopes_outliers_and_noise_are_found(rows):
    X, y, slopes, gross = table(rows)
    model = SparseRegressor().fit(X, y)
    assert_allclose(model.coef_[slopes != 0], slopes[slopes != 0], rtol=0.03)
    assert np.std((model.predict(X) - y)[~gross]) < 0.115
    assert model.outliers_[gross].all()
    assert model.outliers_[~gross].mean() < 0.02
    assert model.noise_ == pytest.approx(0.1, rel=0.25)


def test_targets_are_fitted_one_by_one():
    X, y, *_ = table(100)
    both, one = SparseRegressor().fit(X, np.c_[y, -2 * y]), SparseRegressor().fit(X, y)
    assert_allclose(both.coef_, [one.coef_, -2 * one.coef_], rtol=1e-6)
    assert_array_equal(both.outliers_, np.c_[one.outliers_, one.outliers_])


def test_weights_favour_precise_samples():
    X, _, slopes, _ = table(200)
    deviations = np.where(np.arange(200) % 2, 0.01, 1.0)
    y = X @ slopes + deviations * np.random.default_rng(1).standard_normal(200)
    model = SparseRegressor().fit(X, y, sample_weight=deviations**-2)
    assert np.std(model.predict(X) - X @ slopes) < 0.005


@doubts_allowed
def test_positive_coefficients():
    X, y, slopes, _ = table(150)
    coef = SparseRegressor(positive=True).fit(X, y + X[:, 7] * 3 / X[:, 7].std() * 0.95).coef_
    assert coef.min() == 0
    assert coef[1] == pytest.approx(slopes[1], rel=0.05)
