"""NumPy's own files, memory-mapped."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from lqopt.arrays import Array


def map_npy(path: Path) -> Array:
    """Map a .npy file for reading. Nothing is ever unpickled."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError) as error:
        if "Python objects" in str(error):
            raise ValueError("it holds pickled Python objects, which lqopt never loads") from None
        raise ValueError(f"this .npy file is truncated or damaged ({error})") from error


def create_npy(path: Path, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Create a .npy file of zeros and map it for writing."""
    array = np.lib.format.open_memmap(path, mode="w+", dtype=dtype, shape=shape)
    if hasattr(os, "posix_fallocate"):  # A disk that fills up under a mapping kills the process.
        with path.open("r+b") as file:
            os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
    return array


def save_npy(path: Path, array: Array) -> None:
    """Write `array`, unless it is the mapping of this very file."""
    if isinstance(array, np.memmap) and array.filename == path.resolve():
        array.flush()
        return
    with path.open("wb") as file:  # Given a name, NumPy would append ".npy" to ".NPY".
        np.save(file, array, allow_pickle=False)
