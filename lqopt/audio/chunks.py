"""Running a repair over a recording of any length, in chunks that fade into each other."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lqopt import Conditions
from lqopt.arrays import Array
from lqopt.audio.memory import release, zeros_beside
from lqopt.audio.recording import centred, checked_out, columns, silence, store_integers
from lqopt.parallel.budget import at_most_threads
from lqopt.parallel.executors import executor_or_threads, ordered_map
from lqopt.parallel.pieces import cut
from lqopt.restoration import Restoration

_FADE = 0.2  # The share of a margin over which a chunk fades; the rest is only context.
_MOST_THREADS = 6  # Each holds a chunk, and all of them should fit in a gigabyte.


class Chunk(NamedTuple):
    """One channel of a stretch of sound, divided by its peak, with the recipe's marks if any."""

    samples: Array
    peak: float
    channel: int
    marks: Array


class Run(NamedTuple):
    """The relative change in each iteration of a solver, and its report."""

    history: Array = np.empty(0)
    conditions: Conditions | None = None

    def longer(self, other: "Run") -> "Run":
        """Return the run with more iterations, which stands for both."""
        return max(self, other, key=lambda run: len(run.history))


class Patch(NamedTuple):
    """The repair of one channel of one chunk: what to add, where, and what was found."""

    correction: Array
    mask: Array
    run: Run
    findings: tuple[Any, ...] = ()


class Tally(NamedTuple):
    """How many samples were replaced, in how many runs, and the findings of all patches."""

    samples: int
    runs: int
    findings: list[Any]


@dataclass(frozen=True)
class Recipe:
    """One kind of repair.

    Attributes
    ----------
    mend : callable
        From a `Chunk` to a `Patch` or None. It must pickle.
    describe : callable
        From the `Tally` to the notes of the result.
    chunk, margin : int
        The most samples that a chunk answers for, and how many more it sees on each side.
    mark : callable, optional
        From a slice and a channel to marks that are true where samples hold nothing of use. Chunks
        with none are passed over.
    """

    mend: Callable[[Chunk], Patch | None]
    describe: Callable[[Tally], list[str]]
    chunk: int
    margin: int
    mark: Callable[[slice, int], Array] | None = None


class _Span(NamedTuple):
    """What a chunk reads, what it writes, and how much it shares with the one before and after."""

    seen: slice
    written: slice
    head: int
    tail: int


def apply(
    recipe: Recipe, sound: Array, executor: Executor | None, out: Array | None
) -> Restoration:
    """Repair a checked recording. Samples outside the mask are copied bit for bit."""
    out = checked_out(out, sound)
    integer = sound.dtype.kind != "f"
    restored = zeros_beside(out, np.result_type(sound.dtype, np.float32)) if integer else out
    mask = zeros_beside(out, bool)
    writer = _Writer(columns(sound), columns(restored), columns(mask), recipe.mark is not None)
    tasks = list(product(_spans(len(sound), recipe), range(columns(sound).shape[1])))
    pieces = (_read(recipe, columns(sound), span.seen, channel) for span, channel in tasks)
    mend, run, findings = partial(_mend, recipe.mend), Run(), list[Any]()
    with (
        at_most_threads(_MOST_THREADS),
        executor_or_threads(executor, len(tasks)) as pool,
        closing(ordered_map(mend, pieces, pool, total=len(tasks))) as patches,
    ):
        for (span, channel), patch in zip(tasks, patches, strict=True):
            writer.write(span, channel, patch)
            if patch is not None:
                run = run.longer(patch.run)
                findings += patch.findings
    notes = recipe.describe(Tally(writer.samples, writer.runs, findings))
    if integer:
        notes += store_integers(restored, mask, sound, out)
    return Restoration(out, mask, run.history, tuple(notes), run.conditions)


def _spans(length: int, recipe: Recipe) -> Iterator[_Span]:
    half = int(_FADE * recipe.margin)
    for seen, inner in cut(length, recipe.chunk, recipe.margin):
        start, stop = inner.start, inner.stop
        before, after = half * (start > 0), half * (stop < length)
        yield _Span(seen, slice(start - before, stop - after), 2 * before, 2 * after)


def _read(recipe: Recipe, sound: Array, seen: slice, channel: int) -> Chunk | None:
    """Return what `recipe.mend` works on, or None if there is nothing to do."""
    marks = np.empty(0, bool) if recipe.mark is None else recipe.mark(seen, channel)
    if marks.size and not marks.any():
        return None
    samples = centred(sound[seen, channel])
    samples[np.flatnonzero(marks)] = 0
    peak = max(samples.max(), -samples.min()) or 1.0
    return Chunk(samples / peak, peak, channel, marks)


def _mend(mend: Callable[[Chunk], Patch | None], chunk: Chunk | None) -> Patch | None:
    if chunk is None or (patch := mend(chunk)) is None:
        return None
    return patch._replace(correction=np.float64(chunk.peak) * patch.correction)


class _Writer:
    """Writes each channel's chunks in order, holding back the tail that the next fades into."""

    def __init__(self, sound: Array, restored: Array, mask: Array, blank: bool) -> None:
        self.sound, self.restored, self.mask, self.blank = sound, restored, mask, blank
        self.tails: dict[int, tuple[Array, Array]] = {}
        self.samples = self.runs = 0

    def write(self, span: _Span, channel: int, patch: Patch | None) -> None:
        where = span.written, channel
        self.restored[where] = self.sound[where]
        if patch is not None or channel in self.tails:
            correction, mask = self._faded(span, channel, patch)
            base = silence(self.sound.dtype) if self.blank else self.sound[where][mask]
            self.restored[where][mask] = base + correction[mask]
            self.mask[where] = mask
            continued = span.written.start > 0 and self.mask[span.written.start - 1, channel]
            self.samples += int(np.count_nonzero(mask))
            self.runs += int(np.count_nonzero(mask[1:] > mask[:-1]) + (mask[0] > continued))
        for array in (self.sound, self.restored, self.mask):
            release(array)

    def _faded(self, span: _Span, channel: int, patch: Patch | None) -> tuple[Array, Array]:
        start, stop = span.written.start - span.seen.start, span.written.stop - span.seen.start
        tail = self.tails.pop(channel, (0.0, False))
        if patch is None:
            correction, mask = np.zeros(stop - start), np.zeros(stop - start, bool)
        else:
            correction, mask = patch.correction[start:stop].copy(), patch.mask[start:stop].copy()
            self.tails[channel] = (
                patch.correction[stop:][: span.tail],
                patch.mask[stop:][: span.tail],
            )
        rise = np.sin(np.linspace(0, np.pi / 2, span.head)) ** 2
        correction[: span.head] = rise * correction[: span.head] + (1 - rise) * tail[0]
        mask[: span.head] |= tail[1]
        return correction, mask
