"""The picture of a regularisation path."""

from typing import TYPE_CHECKING

import numpy as np

from lqopt.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_path(
    values: Array,
    label: str,
    converged: Array,
    nonzeros: dict[str, Array],
    curves: dict[str, Array],
    chosen: float | None = None,
) -> "Figure":
    """Draw the `nonzeros` of all components in one panel, and each of the `curves` in one below."""
    import matplotlib.pyplot as plt

    rows = 1 + len(curves)
    figure = plt.figure(figsize=(7, 1 + 1.8 * rows), layout="constrained")
    axes = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    for name, counts in nonzeros.items():
        _draw(axes[0], values, counts, converged, name)
    axes[0].set_ylabel("nonzeros")
    for ax, (name, curve) in zip(axes[1:], curves.items(), strict=True):
        _draw(ax, values, curve, converged)
        ax.set_ylabel(name)
        if curve.max() > 10 * curve.min() > 0:
            ax.set_yscale("log")
    if not converged.all():
        axes[0].plot([], "o", color="grey", markerfacecolor="white", label="not converged")
    if chosen is not None:
        for ax in axes:
            ax.axvline(chosen, color="black", linestyle=":", label=f"chosen: {chosen:.3g}")
    axes[0].legend(frameon=False)
    axes[-1].set(xscale="log", xlabel=label)
    return figure


def _draw(ax: "Axes", values: Array, curve: Array, converged: Array, label: str = "") -> None:
    order = np.argsort(values)
    (line,) = ax.plot(values[order], curve[order], label=label)
    colour = line.get_color()
    faces = [colour if done else "white" for done in converged]
    ax.scatter(values, curve, s=20, facecolors=faces, edgecolors=colour, zorder=3)
