"""
17. Regression with wrong labels
================================

Linear regression with outliers is a demixing problem: the targets are the features times a few
coefficients, plus a few gross errors, plus noise.

The data is the diabetes study of Efron, Hastie, Johnstone and Tibshirani, which scikit-learn ships:
ten measurements of 442 patients, and how far their disease had advanced a year later. We spoil a
fifth of the training targets, and score on patients that were kept aside.
"""

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity
from sklearn.datasets import load_diabetes
from sklearn.metrics import r2_score

from lqopt import IRLS, Component, Lq, Problem
from lqopt.estimators import SparseRegressor

features, targets = load_diabetes(return_X_y=True, scaled=False)
rng = np.random.default_rng(0)
train, test = np.split(rng.permutation(len(targets)), [300])
spoilt = rng.random(300) < 0.2
y = targets[train] + spoilt * rng.uniform(400, 1500, 300)

# %%
# Three components
# ----------------
# The intercept is not penalised: its weight is 0. The features are centred and scaled to norm 1, so
# that one weight suits them all, and is comparable with that of the outliers. Even the correct
# targets scatter about the best linear fit with a standard deviation of about 55, and we declare
# that as the noise.
#
# `~lqopt.IRLS` solves for all components at once, which suits features that are correlated.

centred = features - features[train].mean(axis=0)
design = centred / np.linalg.norm(centred[train], axis=0)


def predict(q):
    model = (
        Component(np.ones((300, 1)), Lq(2, sigma=0), name="intercept")
        + Component(design[train], Lq(q), name="slopes")
        + Component(Identity(300), Lq(q), name="outliers")
    )
    found = IRLS().solve(Problem(model, y, noise=55)).coefficients
    print(f"q = {q}: {np.count_nonzero(found['outliers'])} outliers, of {spoilt.sum()} true ones")
    return found["intercept"] + design[test] @ found["slopes"]


with_ones = np.column_stack([features, np.ones(len(features))])
predictions = {
    "least squares": with_ones[test] @ np.linalg.lstsq(with_ones[train], y)[0],
    "q = 1": predict(1),
    "q = 0.5": predict(0.5),
}

# %%
# As an estimator
# ---------------
# `~lqopt.estimators.SparseRegressor` does the scaling, finds the noise and the weights, and fits
# into scikit-learn's pipelines and searches.

regressor = SparseRegressor().fit(features[train], y)
predictions["SparseRegressor"] = regressor.predict(features[test])

figure, axes = plt.subplots(1, 4, sharex=True, sharey=True, figsize=(10, 3), layout="constrained")
for ax, (title, predicted) in zip(axes, predictions.items(), strict=True):
    ax.plot(targets[test], predicted, ".", markersize=4)
    ax.axline((0, 0), slope=1, color="0.6", linewidth=1)
    ax.set(title=f"{title}\nR² = {r2_score(targets[test], predicted):.2f}", xlabel="true")
axes[0].set_ylabel("predicted")
plt.show()

# %%
# Least squares fails. With q = 1 the model is Huber regression with a lasso penalty, in which each
# outlier has a bounded influence, but not a vanishing one. The outliers are all positive here, so
# the predictions are too high. With q = 0.5 a large outlier has hardly any influence.
