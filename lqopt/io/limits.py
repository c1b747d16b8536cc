"""Sizes that are refused from a file's header, before anything is allocated."""

import math
import os

from lqopt.io.formats import Refusal

_CHANNELS_PER_PIXEL = 4  # An image of more bands counts as that many more pixels.


def require_within_limit(
    shape: tuple[int, ...], max_megapixels: float, what: str = "the image"
) -> None:
    """Refuse an image shaped (H, W) or (H, W, C) that has too many pixels."""
    height, width, channels = map(int, (*shape, 1)[:3])
    megapixels = height * width * max(channels / _CHANNELS_PER_PIXEL, 1) / 1e6
    if megapixels > max_megapixels:
        bands = f" in {channels} bands" if channels > _CHANNELS_PER_PIXEL else ""
        raise Refusal(
            f"{what} is {width}x{height}{bands}, or {megapixels:.4g} megapixels, past the "
            f"limit of {max_megapixels:g}; --max-megapixels raises it"
        )


def require_memory(shape: tuple[int, ...], itemsize: int) -> None:
    """Refuse an array that is larger than this machine's memory, where the system tells that."""
    if not hasattr(os, "sysconf"):
        return
    needed = math.prod(map(int, shape)) * itemsize
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > memory:
        raise Refusal(
            f"an array of shape {tuple(map(int, shape))} takes {needed / 1e9:.3g} GB, "
            f"and this machine has {memory / 1e9:.3g} GB of memory"
        )
