"""The picture of a separation: the data, its parts, and how the solver converged."""

from typing import TYPE_CHECKING

import numpy as np

from lqopt.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_result(
    y: Array, signals: dict[str, Array], history: dict[str, Array], channels: int | None
) -> "Figure":
    """Draw the data and the signals as curves or pictures, with the history beside or below."""
    import matplotlib.pyplot as plt

    panels = [("data", y), *signals.items()]
    count = len(panels) + 1
    pictures = all(array.ndim - (channels is not None) > 1 for _, array in panels)
    grid, size = ((1, count), (3.2 * count, 3.2)) if pictures else ((count, 1), (8, 1.7 * count))
    figure, axes = plt.subplots(*grid, figsize=size, layout="constrained")
    for ax, (title, array) in zip(axes, panels, strict=False):
        _draw(ax, array[..., None] if channels is None else array)
        ax.set_title(title, loc="left")
    _draw_history(axes[-1], history)
    return figure


def _draw(ax: "Axes", array: Array) -> None:
    """Draw an array whose last axis holds its channels."""
    if array.ndim == 2:
        ax.plot(array.real, linewidth=0.9)
        if array.dtype.kind == "c":
            ax.plot(array.imag, linewidth=0.9, alpha=0.5)
        ax.margins(x=0)
        return
    while array.ndim > 3:  # The middle slice of a volume.
        array = array[len(array) // 2]
    picture = np.abs(array) if array.dtype.kind == "c" else array
    if picture.shape[-1] == 3:
        ax.imshow((picture - picture.min()) / (np.ptp(picture) or 1))
    else:
        ax.imshow(picture.mean(axis=-1), cmap="gray")
    ax.set_axis_off()


def _draw_history(ax: "Axes", history: dict[str, Array]) -> None:
    for key, label in (("residual", "‖residual‖"), ("change", "relative change")):
        positive = np.flatnonzero(history[key] > 0)
        ax.plot(positive + 1, history[key][positive], linewidth=0.9, label=label)
    if any(np.size(line.get_xdata()) for line in ax.lines):
        ax.set_yscale("log")
    ax.set_xlabel("iteration")
    ax.set_title("convergence", loc="left")
    ax.legend(frameon=False)
