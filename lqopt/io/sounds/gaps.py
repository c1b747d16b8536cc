"""Masks for recordings: lists of times, .npy files and sound files."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from lqopt.arrays import Array
from lqopt.audio.memory import release
from lqopt.io.atomic import create
from lqopt.io.formats import SOUNDS, identify
from lqopt.io.npy import create_npy, map_npy
from lqopt.io.sounds.files import Recording, blocks, read_sound
from lqopt.io.sounds.times import Span, parse_span
from lqopt.io.text import read_text


def read_gaps(path: Path | None, spans: Iterable[Span], sound: Recording, scratch: Path) -> Array:
    """Return where `sound` is missing, by the mask file and the `spans` together.

    The result has the shape of the samples, and is mapped from a file in the folder `scratch`.
    """
    mask = create_npy(scratch / "gaps.npy", sound.samples.shape, bool)
    format = identify(path) if path else None
    if path and format == "NPY":
        _copy_marks(map_npy(path), mask)
    elif path and format in SOUNDS.values():
        _copy_marks(read_sound(path, scratch / "gaps.raw").samples, mask)
    elif path:
        spans = [*spans, *_read_spans(path)]
    for start, stop in spans:
        first = round(start * sound.rate)
        if first >= len(mask):
            raise ValueError(
                f"the gap at {start:g} s begins after the end, at {len(mask) / sound.rate:g} s"
            )
        mask[first : max(round(stop * sound.rate), first + 1)] = True
        release(mask)
    if all(block.all() for block in blocks(mask)):
        raise ValueError("it covers everything, which leaves nothing to fill from")
    return mask


def _copy_marks(marks: Array, mask: Array) -> None:
    if marks.shape not in (mask.shape, (len(mask),), (len(mask), 1)):
        raise ValueError(f"its shape is {marks.shape}, but the recording's is {mask.shape}")
    for source, target in zip(blocks(marks), blocks(mask), strict=True):
        target[:] = source.reshape(len(source), -1) != 0


def _read_spans(path: Path) -> Iterator[Span]:
    """Read a start and an end from each line, as in the label files of Audacity."""
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines, 1):
        heading = number == 1 and not re.search(r"\d", line)
        # Audacity gives a label's frequencies on a line of their own, after a backslash.
        if heading or not line.strip(" \t,;") or line.lstrip().startswith(("#", "\\")):
            continue
        try:
            yield parse_span(line)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None


def write_gaps(path: Path, mask: Array, rate: int) -> None:
    """Write a mask as .npy, or else as labels that Audacity imports."""
    if path.suffix.lower() == ".npy":
        copy = create_npy(path, mask.shape[:1] if mask.shape[1] == 1 else mask.shape, bool)
        for source, target in zip(blocks(mask), blocks(copy), strict=True):
            target[:] = source.reshape(target.shape)
        return
    edges = np.concatenate(list(_edges(mask))).reshape(-1, 2)
    with create(path) as file:
        np.savetxt(file, edges / rate, fmt="%.7f\t%.7f\trestored")


def _edges(mask: Array) -> Iterator[Array]:
    """Yield the frames at which some channel becomes marked, or all cease to be."""
    start, before = 0, False
    for block in blocks(mask):
        marked = np.asarray(block.any(axis=1))
        yield start + np.flatnonzero(np.diff(marked, prepend=before))
        start, before = start + len(block), marked[-1]
    if before:
        yield np.array([start])
