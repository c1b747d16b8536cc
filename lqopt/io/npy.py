"""NumPy's own files, memory-mapped."""

import math
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from lqopt.arrays import Array
from lqopt.io.atomic import create

PICKLED = "it holds pickled Python objects, which lqopt never loads"

_BLOCK_BYTES = 1 << 20


def map_npy(path: Path) -> Array:
    """Map a .npy file for reading. Nothing is ever unpickled."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, SyntaxError, TypeError, OverflowError, TokenError) as error:
        if "Python objects" in str(error):
            raise ValueError(PICKLED) from None
        raise ValueError(f"this .npy file is truncated or damaged ({error})") from error


def create_npy(path: Path, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Create a .npy file of zeros and map it for writing.

    Its space is taken first, because a disk that fills up under a mapping kills the process.
    """
    with create(path) as file:
        write_header(file, shape, dtype)
        size = math.prod(shape) * np.dtype(dtype).itemsize
        for start in range(0, size, _BLOCK_BYTES):
            file.write(bytes(min(_BLOCK_BYTES, size - start)))
    return np.lib.format.open_memmap(path, mode="r+")


def write_header(file: BinaryIO, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Begin a .npy file, whose values follow in row-major order."""
    header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)


def save_npy(path: Path, array: Array) -> None:
    """Write `array`, unless it is the mapping of this very file."""
    if isinstance(array, np.memmap) and array.filename == path.resolve():
        array.flush()
        return
    with create(path) as file:
        np.save(file, array, allow_pickle=False)
