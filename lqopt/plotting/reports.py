"""Before-and-after figures for photographs and recordings of any size."""

import textwrap
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lqopt.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH_INCHES = 13
_CAPTION_CHARACTERS = 150
_OVERVIEW_SIDE = 800  # Larger images are thinned, which keeps impulses as visible as they were.
_DETAIL_SIDE = 96
_COLUMNS = 600  # Instants at which a recording is summarised.
_DETAIL_SECONDS = 0.02
_WINDOW_SECONDS = 0.09  # Long enough to tell the harmonics of the mains apart.
_LOWEST_HERTZ = 30
_RANGE_DB = 100
_BEFORE, _AFTER = "tab:orange", "tab:blue"


class Panel(NamedTuple):
    """An image with its title, and the values to show as black and white."""

    title: str
    pixels: Array
    black: float = 0
    white: float = 255

    @classmethod
    def around_zero(cls, title: str, pixels: Array) -> "Panel":
        """Return a panel that shows zero as grey, with a contrast that suits the values."""
        step = _step(pixels)
        reach = 4 * float(pixels[::step, ::step].std()) or 1.0
        return cls(title, pixels, -reach, reach)


def _figure(height: float, caption: Sequence[str]) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure((_WIDTH_INCHES, height), layout="constrained")
    title, *notes = (line.encode(errors="replace").decode().rstrip(".") for line in caption)
    lines = [title, *textwrap.wrap("; ".join(notes), _CAPTION_CHARACTERS)]
    figure.suptitle("\n".join(lines), parse_math=False)
    return figure


def image_report(
    panels: Sequence[Panel], mask: Array | None, history: Array, caption: Sequence[str]
) -> "Figure":
    """Draw each panel above a detail of it, then any mask and convergence history.

    The panels show one scene, perhaps at different sizes. `caption` is a title and then notes.
    """
    height, width = panels[0].pixels.shape[:2]
    columns = len(panels) + (mask is not None or len(history) > 0)
    aspect = float(np.clip(height / width, 0.4, 1.5))
    figure = _figure(_WIDTH_INCHES / columns * (aspect + 0.95) + 1, caption)
    grid = figure.add_gridspec(2, columns, height_ratios=(aspect, 1))
    top, left, side = _detail_square(panels[0].pixels, mask)
    for column, panel in enumerate(panels):
        overview = _show(figure.add_subplot(grid[0, column]), panel)
        scale = len(panel.pixels) // height
        rows, across = (slice(scale * start, scale * (start + side)) for start in (top, left))
        _outline(overview, rows, across)
        detail = panel._replace(title="detail", pixels=panel.pixels[rows, across])
        _show(figure.add_subplot(grid[1, column]), detail, "nearest")
    if mask is not None:
        _show(figure.add_subplot(grid[0, -1]), Panel("mask", _pooled(mask), 0, 1))
    if columns > len(panels):
        _convergence(figure.add_subplot(grid[int(mask is not None) :, -1]), history)
    return figure


def _step(pixels: Array) -> int:
    return -(-max(pixels.shape[:2]) // _OVERVIEW_SIDE)


def _pooled(mask: Array) -> Array:
    """Thin a mask so that a lone pixel stays in sight, unless all would then be white."""
    step = _step(mask)
    if np.count_nonzero(mask) * step**2 > mask.size / 4:
        return mask
    for axis in (0, 1):
        mask = np.logical_or.reduceat(mask, np.arange(0, mask.shape[axis], step), axis)
    return mask


def _show(axes: Any, panel: Panel, interpolation: str = "antialiased") -> Any:
    step = _step(panel.pixels)
    pixels = np.atleast_3d(panel.pixels[::step, ::step]).astype(np.float32)
    pixels = pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., 0]
    shades = np.nan_to_num((pixels - panel.black) / (panel.white - panel.black)).clip(0, 1)
    height, width = panel.pixels.shape[:2]
    extent = (0, width, height, 0)
    axes.imshow(shades, "gray", vmin=0, vmax=1, extent=extent, interpolation=interpolation)
    axes.set(title=panel.title, xticks=[], yticks=[])
    return axes


def _detail_square(pixels: Array, mask: Array | None) -> tuple[int, int, int]:
    """Return the top, left and side of a detail: at the centre, or on the damage nearest to it."""
    size = np.array(pixels.shape[:2])
    side, centre = min(_DETAIL_SIDE, int(size.min())), size // 2
    if mask is not None and mask.any():
        marks = np.atleast_3d(mask)
        rows = np.flatnonzero(marks.any(axis=(1, 2)))
        row = rows[np.abs(rows - centre[0]).argmin()]
        columns = np.flatnonzero(marks[row].any(axis=1))
        centre = np.array([row, columns[np.abs(columns - centre[1]).argmin()]])
    top, left = (centre - side // 2).clip(0, size - side)
    return int(top), int(left), side


def _outline(axes: Any, rows: slice, columns: slice) -> None:
    across = [columns.start, columns.stop, columns.stop, columns.start, columns.start]
    down = [rows.start, rows.start, rows.stop, rows.stop, rows.start]
    axes.plot(across, down, color="yellow", linewidth=1, scalex=False, scaley=False)


def _convergence(axes: Any, history: Array) -> None:
    shown = np.isfinite(history) & (history > 0)
    if not shown.any():
        axes.text(0.5, 0.5, "nothing to solve", ha="center")
        axes.set_axis_off()
        return
    axes.semilogy(1 + np.flatnonzero(shown), history[shown], color=_AFTER)
    axes.set(title="convergence", xlabel="iteration", ylabel="relative change")
    axes.locator_params("x", integer=True)


def sound_report(
    before: Array,
    after: Array,
    rate: int,
    caption: Sequence[str],
    release: Callable[[Array], None],
) -> "Figure":
    """Draw both waveforms, a detail at the largest change, and both spectrograms.

    The recordings are (frames, channels). They are read piece by piece, and `release` is called on
    them after each piece, so that mapped files need not stay in memory.
    """
    figure = _figure(8, caption)
    (whole, detail), spectrograms = figure.subplots(2, 2)
    edges = np.linspace(0, len(before), min(_COLUMNS, len(before)) + 1).astype(int)
    instant, channel = _largest_change(before, after, edges, release)
    reach = round(_DETAIL_SECONDS * rate / 2)
    near = np.arange(max(instant - reach, 0), min(instant + reach, len(before)))
    levels = []
    for name, colour, sound in (("before", _BEFORE, before), ("after", _AFTER, after)):
        low, high, level = _survey(sound, channel, edges, rate, release)
        levels.append(level)
        whole.fill_between(edges[:-1] / rate, low, high, color=colour, alpha=0.6, label=name)
        detail.plot(near / rate, sound[near, channel], color=colour, linewidth=1, label=name)
    which = f", channel {channel + 1}" if before.shape[1] > 1 else ""
    whole.set(title=f"waveform{which}", xlabel="time (s)", xlim=(0, len(before) / rate))
    whole.legend(loc="upper right")
    detail.set(title="detail at the largest change", xlabel="time (s)")
    detail.ticklabel_format(useOffset=False)
    detail.locator_params("x", nbins=5)
    _spectrograms(spectrograms, levels, edges / rate, rate)
    return figure


def _largest_change(
    before: Array, after: Array, edges: Array, release: Callable[[Array], None]
) -> tuple[int, int]:
    largest, place = 0.0, (len(before) // 2, 0)
    for start, stop in pairwise(edges):
        change = np.abs(after[start:stop] - np.nan_to_num(before[start:stop]))
        if change.max() > largest:
            frame, channel = divmod(int(change.argmax()), change.shape[1])
            largest, place = change.max(), (start + frame, channel)
        release(before)
        release(after)
    return place


def _survey(
    sound: Array, channel: int, edges: Array, rate: int, release: Callable[[Array], None]
) -> tuple[Array, ...]:
    """Return for each column its least and greatest sample, and a spectrum in dB of full scale."""
    window = np.blackman(2 ** round(np.log2(_WINDOW_SECONDS * rate)))
    columns = []
    for start, stop in pairwise(edges):
        piece = np.nan_to_num(sound[start:stop, channel], posinf=0, neginf=0)
        first = max(min((start + stop - len(window)) // 2, len(sound) - len(window)), 0)
        frame = np.nan_to_num(sound[first : first + len(window), channel], posinf=0, neginf=0)
        spectrum = np.fft.rfft(frame * window[: len(frame)], len(window)) * 2 / window.sum()
        columns.append((piece.min(), piece.max(), 20 * np.log10(np.abs(spectrum) + 1e-10)))
        release(sound)
    return tuple(map(np.array, zip(*columns, strict=True)))


def _spectrograms(pair: Any, levels: list[Array], seconds: Array, rate: int) -> None:
    bins = levels[0].shape[1]
    hertz = (np.arange(1, bins + 1) - 0.5) * rate / 2 / (bins - 1)
    loudest = max(level.max() for level in levels)
    for axes, name, level in zip(pair, ("before", "after"), levels, strict=True):
        mesh = axes.pcolormesh(seconds, hertz, level.T[1:], cmap="magma", rasterized=True)
        mesh.set_clim(loudest - _RANGE_DB, loudest)
        axes.set(title=name, xlabel="time (s)", ylabel="frequency (Hz)", yscale="log")
        axes.set_ylim(_LOWEST_HERTZ, rate / 2)
    axes.figure.colorbar(mesh, ax=axes, label="dB")
