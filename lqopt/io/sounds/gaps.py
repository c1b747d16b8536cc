"""Masks for recordings: lists of times, .npy files and sound files."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from lqopt.arrays import Array
from lqopt.audio.memory import release
from lqopt.io.atomic import create
from lqopt.io.formats import CLOSED_SOUNDS, SOUNDS, identify
from lqopt.io.npy import create_npy, map_npy
from lqopt.io.sounds.files import Recording, blocks, read_sound
from lqopt.io.sounds.times import Span, parse_span
from lqopt.io.text import read_text

# A comment, but not a spreadsheet's error; or the frequencies that Audacity gives below a label.
_NO_LABEL = re.compile(r"\s*+(#(?![A-Z/0]+[!?]|N/A)|\\)")
_ONE_CHANNEL = re.compile(r"restored in channel ([1-9]\d{0,3})\W*$")


def read_gaps(path: Path | None, spans: Iterable[Span], sound: Recording, scratch: Path) -> Array:
    """Return where `sound` is missing, by the mask file and the `spans` together.

    The result has the shape of the samples, and is mapped from a file in the folder `scratch`.
    """
    mask = create_npy(scratch / "gaps.npy", sound.samples.shape, bool)
    format = identify(path) if path and path.stat().st_size else None  # No labels mark nothing.
    marks: list[tuple[Span, int | None]] = [(span, None) for span in spans]
    if path and format == "NPY":
        _copy_marks(map_npy(path), mask)
    elif path and format in {*SOUNDS.values(), *CLOSED_SOUNDS}:
        _copy_marks(read_sound(path, scratch / "gaps.raw").samples, mask)
    elif path:
        marks += _read_labels(path)
    for (start, stop), channel in marks:
        first, last = (round(min(time * sound.rate, len(mask))) for time in (start, stop))
        if channel is not None and channel > mask.shape[1]:
            raise ValueError(f"it marks channel {channel}, but the recording has {mask.shape[1]}")
        if first >= len(mask):
            raise ValueError(
                f"the gap at {start:g} s begins after the end, at {len(mask) / sound.rate:g} s"
            )
        mask[first : max(last, first + 1), slice(None) if channel is None else channel - 1] = True
        release(mask)
    if all(block.all() for block in blocks(mask)):
        raise ValueError("it covers everything, which leaves nothing to fill from")
    return mask


def _copy_marks(marks: Array, mask: Array) -> None:
    if marks.shape not in (mask.shape, (len(mask),), (len(mask), 1)):
        raise ValueError(f"its shape is {marks.shape}, but the recording's is {mask.shape}")
    for source, target in zip(blocks(marks), blocks(mask), strict=True):
        target[:] = source.reshape(len(source), -1) != 0


def _read_labels(path: Path) -> Iterator[tuple[Span, int | None]]:
    """Read each line's start and end, as Audacity writes them, and any channel that lqopt named."""
    text, begun = read_text(path), False
    for number, line in enumerate(text.split("\n"), 1):
        heading = not begun and not re.search(r"\d", line)
        if heading or not line.strip(' \t,;"') or _NO_LABEL.match(line):
            continue
        begun = True
        channel = _ONE_CHANNEL.search(line)
        try:
            yield parse_span(line), int(channel[1]) if channel else None
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    if not begun and re.search(r"\n[ \t]*+\w", text):  # More than a heading and comments.
        raise ValueError("it holds no start and end times")


def write_gaps(path: Path, mask: Array, rate: int) -> None:
    """Write a mask as .npy, or else as labels that Audacity imports."""
    if path.suffix.lower() == ".npy":
        copy = create_npy(path, mask.shape[:1] if mask.shape[1] == 1 else mask.shape, bool)
        for source, target in zip(blocks(mask), blocks(copy), strict=True):
            target[:] = source.reshape(target.shape)
        return
    runs = [_runs(mask, channel) for channel in range(mask.shape[1])]
    channels = Counter(run for column in runs for run in column)
    labels = {
        (*run, "restored" if channels[run] == len(runs) else f"restored in channel {channel}")
        for channel, column in enumerate(runs, 1)
        for run in column
    }
    with create(path) as file:
        for start, stop, label in sorted(labels):
            file.write(f"{start / rate:.7f}\t{stop / rate:.7f}\t{label}\n".encode())


def _runs(mask: Array, channel: int) -> list[tuple[int, int]]:
    """Return the first frame of each run of marks in a channel, and the frame after its last."""
    edges: list[int] = []
    start, before = 0, False
    for block in blocks(mask):
        edges += (start + np.flatnonzero(np.diff(block[:, channel], prepend=before))).tolist()
        start, before = start + len(block), block[-1, channel]
    return list(zip(edges[::2], [*edges[1::2], start], strict=False))
