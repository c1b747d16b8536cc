"""Large images in overlapping tiles: bounded memory, on threads or on any executor."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from lqopt.arrays import Array
from lqopt.parallel.executors import executor_or_threads, ordered_map
from lqopt.parallel.pieces import Piece, cut

Window = tuple[slice, slice]

# Tiles start at multiples of this, so their blocks lie where those of the whole image would.
ALIGNMENT = 32
HALO = 32  # Two blocks: what lies further away no longer changes a sample visibly.
_SIDE = 672  # With its halo a tile is 93 blocks wide, which nearly fills six vectors of 16.
_SMALLEST_SIDE = 128  # Below this the halo would be most of the work.


@dataclass(frozen=True)
class Tile:
    """The part of an image that a task reads, and the part within it that it is trusted with."""

    outer: Window
    inner: Window

    def target(self, zoom: int) -> Window:
        """Return `inner` in an image that is `zoom` times as large."""
        rows, columns = (slice(span.start * zoom, span.stop * zoom) for span in self.inner)
        return rows, columns

    def crop(self, zoom: int) -> Window:
        """Return `target` relative to the task's own result."""
        rows, columns = (
            slice((inner.start - outer.start) * zoom, (inner.stop - outer.start) * zoom)
            for inner, outer in zip(self.inner, self.outer, strict=True)
        )
        return rows, columns


def lay_tiles(shape: tuple[int, ...], halo: int = HALO, zoom: int = 1) -> list[Tile]:
    """Cover an image with tiles of about equal size, which depend on nothing but the arguments."""
    channels = math.prod(shape[2:])
    side = max(_SIDE * min(math.sqrt(3 / channels), 1), _SMALLEST_SIDE) / zoom
    unit = ALIGNMENT // math.gcd(ALIGNMENT, zoom)
    rows, columns = (_pieces(length, side, halo, unit) for length in shape[:2])
    return [Tile(*zip(*pair, strict=True)) for pair in product(rows, columns)]


def surrounding(mask: Array) -> Window | None:
    """Return the aligned window that holds every true entry and its halo, if there is any."""
    rows = np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1))
    if not rows.size:
        return None
    columns = np.flatnonzero(mask.any(axis=0).reshape(mask.shape[1], -1).any(axis=1))
    down, across = (
        slice(max(at[0] - HALO, 0) // ALIGNMENT * ALIGNMENT, at[-1] + 1 + HALO)
        for at in (rows, columns)
    )
    return down, across


def map_tiles(
    function: Callable[..., tuple[Any, ...]],
    sources: Sequence[Any],
    outputs: Sequence[Array],
    *,
    halo: int = HALO,
    zoom: int = 1,
    executor: Executor | None = None,
) -> list[tuple[Any, ...]]:
    """Call `function` on each tile of `sources`, and assemble its results in `outputs`.

    Parameters
    ----------
    function : callable
        Takes a patch of each source, which it must not change. Returns a tuple that starts with a
        patch for each output. For processes and Dask it must pickle.
    sources : sequence
        The image, and then whatever else can be indexed by its rows and columns.
    outputs : sequence of numpy.ndarray
        Arrays `zoom` times the image's height and width. They may be memory-mapped.
    halo : int
        How far a patch reaches beyond the part that is kept.
    zoom : int
        How many times `function` enlarges a patch.
    executor : concurrent.futures.Executor, optional
        By default whole tiles run on this machine's threads. The result is the same.

    Returns
    -------
    list of tuple
        For each tile, what `function` returned after the patches.
    """
    tiles = lay_tiles(sources[0].shape, halo, zoom)
    jobs = (
        _Job(function, [_patch(source, tile) for source in sources], tile.crop(zoom), len(outputs))
        for tile in tiles
    )
    extras = []
    with (
        executor_or_threads(executor, len(tiles)) as pool,
        closing(ordered_map(_Job.run, jobs, pool, total=len(tiles))) as results,
    ):
        for tile, result in zip(tiles, results, strict=True):
            for output, patch in zip(outputs, result, strict=False):
                output[tile.target(zoom)] = patch
            extras.append(result[len(outputs) :])
    return extras


@dataclass(frozen=True, eq=False, repr=False)
class _Job:
    function: Callable[..., tuple[Any, ...]]
    patches: list[Any]
    crop: Window
    outputs: int

    def run(self) -> tuple[Any, ...]:
        result = self.function(*self.patches)
        return (*(patch[self.crop] for patch in result[: self.outputs]), *result[self.outputs :])


def _patch(source: Any, tile: Tile) -> Any:
    patch = source[tile.outer]
    return np.asarray(patch) if isinstance(patch, np.ndarray) else patch


def _pieces(length: int, side: float, halo: int, unit: int) -> list[Piece]:
    """Cut one axis of an image. Up to four halos over `side` need no cut."""
    halo = math.ceil(halo / unit) * unit
    side = max(side, 2 * halo)
    return cut(length, length if length <= side + 4 * halo else side, halo, unit)
