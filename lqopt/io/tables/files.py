"""Vectors and matrices in .npy, .npz, .mat and CSV files. Nothing is ever unpickled."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from lqopt.io.atomic import create
from lqopt.io.formats import ARCHIVES, TABLES, format_to_write, identify
from lqopt.io.npy import map_npy
from lqopt.io.tables.spreadsheet import Table, read_csv

_SPARSE_MEMBERS = {"format", "shape", "data"}  # What `scipy.sparse.save_npz` always writes.
_MATLAB_SIGNATURE = b"MATLAB"


def _format(path: Path) -> str:
    found = identify(path)
    with path.open("rb") as file:
        if file.read(len(_MATLAB_SIGNATURE)) == _MATLAB_SIGNATURE:
            return "MAT"
    if found == "ZIP" and path.suffix.lower() in (".xlsx", ".ods"):
        raise ValueError("this is a workbook; save the sheet as CSV")
    if found not in (None, "MAT", "NPY", "ZIP"):
        raise ValueError(f"this is {found}, not .npy, .npz, .mat or CSV")
    return "NPZ" if found == "ZIP" else found or TABLES.get(path.suffix.lower(), "CSV")


def array_names(path: Path) -> list[str]:
    """Return the names of the arrays in a .npz or .mat file; other files have none."""
    format = _format(path)
    if format not in ARCHIVES.values():
        return []
    try:
        if format == "MAT":
            return [name for name, *_ in scipy.io.whosmat(path, appendmat=False)]
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist()]
    except NotImplementedError:
        raise ValueError("this is a MATLAB 7.3 file; save it again with -v7") from None
    except Exception as error:  # Each reader has errors of its own for bad data.
        raise _damaged(format, error) from error


def read_array(path: Path, name: str | None = None, *, decimal: str | None = None) -> Table:
    """Return a dense or sparse array of numbers: the one called `name`, or the only one."""
    format = _format(path)
    if format == "CSV":
        return read_csv(path, column=name, decimal=decimal)
    array = map_npy(path) if format == "NPY" else _read_member(path, format, name)
    if array.dtype.kind not in "biufc":
        kind = {"U": "text", "S": "text", "O": "cells", "V": "a structure"}.get(array.dtype.kind)
        raise ValueError(f"it holds {kind or array.dtype}, not numbers")
    return Table(array)


def _read_member(path: Path, format: str, name: str | None) -> Any:
    names = array_names(path)
    sparse = name is None and format == "NPZ" and set(names) >= _SPARSE_MEMBERS
    if name is None and len(names) == 1:
        name = names[0]
    if name not in names and not sparse:
        wanted = f"no array is called {name!r}" if name else f"name one as {path.name}:NAME"
        raise ValueError(f"it holds {', '.join(names) or 'nothing'}; {wanted}")
    try:
        if format == "MAT":
            return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]
        if sparse:
            return scipy.sparse.load_npz(path)
        with np.load(path, allow_pickle=False) as archive:
            return np.asarray(archive[name])
    except MemoryError:
        raise
    except Exception as error:
        if "allow_pickle" in str(error):
            raise ValueError("it holds pickled Python objects, which lqopt never loads") from None
        raise _damaged(format, error) from error


def _damaged(format: str, error: Exception) -> ValueError:
    return ValueError(f"this .{format.lower()} file is truncated or damaged ({error})")


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write named arrays as .npz or .mat. MATLAB gets its vectors as columns."""
    with create(path) as file:
        if format_to_write(path, ARCHIVES) == "MAT":
            scipy.io.savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)
