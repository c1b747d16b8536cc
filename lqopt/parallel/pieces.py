"""Cutting an axis into overlapping pieces, for the tiles of images and the chunks of recordings."""

import math
from typing import NamedTuple


class Piece(NamedTuple):
    """The part of an axis that a task reads, and the part within it that the task answers for."""

    outer: slice
    inner: slice


def cut(length: int, size: float, halo: int, unit: int = 1) -> list[Piece]:
    """Cover ``range(length)`` with inner parts of about equal length, up to `size`.

    Each outer part reaches at least `halo` further on both sides, and every part starts at a
    multiple of `unit`.
    """
    halo = math.ceil(halo / unit) * unit
    step = math.ceil(length / math.ceil(length / size) / unit) * unit
    return [
        Piece(
            slice(max(at - halo, 0), min(at + step + halo, length)),
            slice(at, min(at + step, length)),
        )
        for at in range(0, length, step)
    ]
