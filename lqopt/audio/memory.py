"""Keeping memory-mapped recordings out of resident memory."""

import mmap
import os
import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np
from numpy.typing import DTypeLike

from lqopt.arrays import Array

_BLOCK = 1 << 20  # Samples in a block of a pass over a whole recording.


def release(array: Array | None) -> None:
    """Let go of the pages of a memory-mapped array, which count as resident once touched.

    Nothing is lost: they stay in the system's file cache, or are read again. Ordinary arrays and
    copy-on-write maps are left alone.
    """
    while isinstance(array, np.ndarray):
        shared = isinstance(array, np.memmap) and array.mode != "c"
        if shared and isinstance(array.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            array.base.madvise(mmap.MADV_DONTNEED)
        array = array.base


def blocks(*arrays: Array) -> Iterator[slice]:
    """Yield slices that cover the first axis of `arrays`, releasing their pages after each."""
    length = len(arrays[0])
    step = max(_BLOCK * length // arrays[0].size, 1)
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))
        for array in arrays:
            release(array)


def zeros_beside(array: Array, dtype: DTypeLike) -> Array:
    """Return zeros shaped like `array`, mapped on an unnamed temporary file if it is mapped."""
    if not isinstance(array, np.memmap):
        return np.zeros(array.shape, dtype)
    # The system's temporary folder may itself be held in memory.
    folder = os.path.dirname(array.filename or "")
    with tempfile.TemporaryFile(dir=folder if os.access(folder, os.W_OK) else None) as file:
        _reserve(file, array.size * np.dtype(dtype).itemsize)
        return np.memmap(file, dtype, "w+", shape=array.shape)


def _reserve(file: IO[bytes], size: int) -> None:
    """Take the space now, so that a full disk is an OSError and not a SIGBUS in the map."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
    else:
        for start in range(0, size, _BLOCK):
            file.write(bytes(min(_BLOCK, size - start)))
        file.flush()
