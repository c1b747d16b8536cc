"""MATLAB's files: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import os
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse

from lqopt.io.extras import import_extra
from lqopt.io.formats import Refusal
from lqopt.io.limits import require_memory

_NUMERIC = {"double", "single", "logical", "sparse"}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_KINDS = {"char": "text", "cell": "cells", "struct": "a structure"}
_HDF5_VERSION = 2
# From the layout of versions 5 to 7.
_HEADER_BYTES, _MATRIX, _COMPLEX = 128, 14, 0x800
_SPARSE_CLASS, _LAST_NUMERIC_CLASS = 5, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}


def variables(path: Path) -> list[str]:
    """Return the names of the variables."""
    if not _is_hdf5(path):
        return [name for name, *_ in scipy.io.whosmat(path, appendmat=False)]
    with _open_hdf5(path) as file:
        return [name for name in file if not name.startswith("#")]


def read_variable(path: Path, name: str) -> Any:
    """Return a dense or sparse array with the shape that it has in MATLAB."""
    if _is_hdf5(path):
        with _open_hdf5(path) as file:
            return _read_hdf5(file[name])
    listed = scipy.io.whosmat(path, appendmat=False)
    shape, kind = next((shape, kind) for found, shape, kind in listed if found == name)
    _require_numbers(kind)
    require_memory(shape[1:] if kind in ("sparse", "logical") else shape, 8)
    _check_elements(path)
    return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]


def _check_elements(path: Path) -> None:
    """Check the parts of each uncompressed array of numbers, since SciPy crashes on a bad one."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])  # Version 4 has none.
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _MATRIX and size:
                _check_matrix(file, order, end)
            file.seek(end)


def _check_matrix(file: BinaryIO, order: str, end: int) -> None:
    (flags,) = struct.unpack(f"{order}8xI4x", file.read(16))
    if not _SPARSE_CLASS <= flags % 256 <= _LAST_NUMERIC_CLASS:
        return
    # The dimensions, the name and the values; then any indices, and any imaginary parts.
    for _ in range(3 + 2 * (flags % 256 == _SPARSE_CLASS) + bool(flags & _COMPLEX)):
        kind, size = struct.unpack(f"{order}II", file.read(8))
        size = 0 if kind >> 16 else size  # A short element lies within its tag.
        if kind % 2**16 not in _NUMBER_TYPES or file.tell() + size > end:
            raise ValueError("an array has a part of an impossible type or size")
        file.seek(size + -size % 8, os.SEEK_CUR)


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return scipy.io.matlab.matfile_version(file)[0] == _HDF5_VERSION


def _open_hdf5(path: Path) -> Any:
    return import_extra("h5py", "a MATLAB 7.3 file").File(path, "r", locking=False)


def _require_numbers(kind: str) -> None:
    if kind not in _NUMERIC:
        raise Refusal(f"it holds {_KINDS.get(kind, f'a {kind}')}, not numbers")


def _read_hdf5(node: Any) -> Any:
    kind = node.attrs.get("MATLAB_class", "double")
    _require_numbers(kind.decode() if isinstance(kind, bytes) else kind)
    if node.attrs.get("MATLAB_empty"):  # Its data are then its dimensions.
        return np.empty((0, 0))
    if "MATLAB_sparse" not in node.attrs:
        return _values(node).T  # MATLAB's order is by columns.
    starts = _values(node["jc"]).astype(np.int64)
    shape = (int(node.attrs["MATLAB_sparse"]), len(starts) - 1)
    if "data" not in node:
        return scipy.sparse.csc_array(shape)
    rows = _values(node["ir"]).astype(np.int64)
    return scipy.sparse.csc_array((_values(node["data"]), rows, starts), shape)


def _values(dataset: Any) -> Any:
    require_memory(dataset.shape, dataset.dtype.itemsize)
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
