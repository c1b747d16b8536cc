"""
8. Robust compressive sensing
=============================

Compressive sensing recovers a sparse vector from fewer measurements than it has entries. The usual
methods fit the measurements by least squares, so a few wild ones spoil everything. The cure is to
see the outliers as a second sparse component.
"""

# sphinx_gallery_thumbnail_number = 2

import matplotlib.pyplot as plt
import numpy as np
from pylops import Identity

from lqopt import Component, Lq, Problem, ProximalBCD, datasets, demix

draw = datasets.robust_sensing(15, scale=0.01, seed=3)
sensing = draw.operators[0]
truth, noise = draw.coefficients

# %%
# There are 100 measurements of 256 unknowns, 15 of which are not zero. The noise follows a Cauchy
# law: most of it is tiny, and a few values are as large as the measurements or far larger.

figure, ax = plt.subplots(figsize=(8, 2.6), layout="constrained")
ax.plot(sensing @ truth, color="0.6", linewidth=1, label="clean measurements")
ax.stem(noise, linefmt="C3", markerfmt="C3.", basefmt=" ", label="noise")
ax.set_xlabel("measurement")
ax.legend(ncols=2)

# %%
# Outliers as a component
# -----------------------
# The usual model has one component and a least-squares misfit. To be fair to it, we give it the
# true standard deviation of the noise.
#
# The robust model adds a component whose operator is the identity, and leaves only errors of about
# 0.01 in the residual. That component must absorb the rest of y − Ax, so its penalty acts as the
# loss function: the sum of the errors' square roots takes the place of the sum of their squares. An
# error ten times as large costs only some three times as much, not a hundred times, so an outlier
# has little influence on the fit.

signal = Component(sensing, Lq(0.5), name="signal")
outliers = Component(Identity(100), Lq(0.5), name="outliers")
results = {
    "least squares": ProximalBCD().solve(Problem(signal, draw.y, noise=noise.std())),
    "outliers as a component": ProximalBCD().solve(Problem(signal + outliers, draw.y, noise=0.01)),
    "demix": demix(draw.y, sensing, Identity(100), names=["signal", "outliers"]),
}

figure, axes = plt.subplots(3, sharex=True, sharey=True, figsize=(8, 5.5), layout="constrained")
for ax, (title, result) in zip(axes, results.items(), strict=True):
    estimate = result.coefficients["signal"]
    ax.plot(np.flatnonzero(truth), truth[truth != 0], "ko", fillstyle="none", label="truth")
    ax.stem(estimate, markerfmt=".", basefmt=" ", label="estimate")
    ax.set_title(f"{title}: relative error {datasets.relative_error(truth, estimate):.2g}")
axes[-1].set_xlabel("index")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower right", ncols=2)

# %%
# Larger outliers cost nothing more
# ---------------------------------
# Now we corrupt eight measurements, and make the corruption ever larger.

pattern = datasets.sparse_vector(100, 8, norm=1, seed=0)
clean = sensing @ truth + 0.005 * np.random.default_rng(0).standard_normal(100)
sizes = np.geomspace(0.01, 1000, 11)

errors = {"least squares": [], "outliers as a component": []}
for size in sizes:
    y = clean + size * pattern
    problems = (
        Problem(signal, y, noise=np.std(y - sensing @ truth)),
        Problem(signal + outliers, y, noise=0.005),
    )
    for curve, problem in zip(errors.values(), problems, strict=True):
        estimate = ProximalBCD().solve(problem).coefficients["signal"]
        curve.append(datasets.relative_error(truth, estimate))

figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
for label, curve in errors.items():
    ax.loglog(sizes, curve, "o-", label=label)
ax.set(xlabel="norm of the outliers", ylabel="relative error")
ax.legend()
plt.show()

# %%
# Least squares degrades until it has nothing left of the signal. The robust model stays at the
# level that the small Gaussian noise sets, even when the outliers dwarf the data. It works while
# the outliers are few, whatever their size.
