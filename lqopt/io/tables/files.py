"""Vectors and matrices from any of the formats. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from lqopt.io.atomic import create
from lqopt.io.formats import ARCHIVES, TABLES, Refusal, decoding, format_to_write, identify
from lqopt.io.limits import require_memory
from lqopt.io.npy import PICKLED, map_npy
from lqopt.io.tables import matlab
from lqopt.io.tables.delimited import read_delimited
from lqopt.io.tables.sheet import read_sheet
from lqopt.io.tables.table import Axis, Reading, Table, column_number, find_axis
from lqopt.io.tables.workbook import read_workbook

_SPARSE_MEMBERS = {"format", "shape", "data"}  # What `scipy.sparse.save_npz` always writes.
_OTHER_WORKBOOK = "this kind of workbook is not read; save it as .xlsx or CSV"


def _format(path: Path) -> str:
    found = identify(path)
    if found == "ZIP":
        with decoding(path.suffix.lower() or "ZIP"), zipfile.ZipFile(path) as archive:
            members = set(archive.namelist())
        if members & {"content.xml", "xl/workbook.bin"}:
            raise Refusal(_OTHER_WORKBOOK)
        return "XLSX" if "[Content_Types].xml" in members else "NPZ"
    if found == "an old Office file":
        raise Refusal(_OTHER_WORKBOOK)
    if found not in (None, "NPY", "MAT"):
        raise Refusal(f"this is {found}, not .npy, .npz, .mat, .xlsx or CSV")
    return found or TABLES.get(path.suffix.lower(), "CSV")


def array_names(path: Path) -> list[str]:
    """Return the names of the arrays in a .npz or .mat file; other files have none."""
    format = _format(path)
    if format not in ARCHIVES.values():
        return []
    with decoding(f".{format.lower()}"):
        if format == "MAT":
            return matlab.variables(path)
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist()]


def read_array(path: Path, name: str | None = None, **options: Any) -> Table:
    """Return a dense or sparse array of numbers: what `name` picks, or all there is.

    `options` are the fields of `Reading`.
    """
    format, reading = _format(path), Reading(**options)
    if format == "CSV":
        return read_sheet(read_delimited(path, reading), name, reading)
    if format == "XLSX":
        return read_workbook(path, name, reading)
    if format == "NPY":
        array, columns = map_npy(path), name
    else:
        member, columns = _choose_member(path, name)
        with decoding(f".{format.lower()}"):
            array = _read_member(path, format, member)
    if array.dtype.kind not in "biufc":
        kind = {"U": "text", "S": "text", "V": "a structure"}.get(array.dtype.kind)
        raise ValueError(f"it holds {kind or array.dtype}, not numbers")
    return Table(array) if columns is None else _pick_columns(array, columns)


def _choose_member(path: Path, name: str | None) -> tuple[str | None, str | None]:
    """Split ``NAME`` or ``NAME:COLUMNS``. A sparse matrix in a .npz file has no name."""
    names = array_names(path)
    if name is None and (len(names) == 1 or set(names) >= _SPARSE_MEMBERS):
        return names[0] if len(names) == 1 else None, None
    if name in names:
        return name, None
    member, _, columns = (name or "").rpartition(":")
    if member in names:
        return member, columns
    wanted = f"no array is called {name!r}" if name else f"name one as {path.name}:NAME"
    raise ValueError(f"it holds {', '.join(names) or 'nothing'}; {wanted}")


def _read_member(path: Path, format: str, name: str | None) -> Any:
    if format == "MAT" and name is not None:
        array = matlab.read_variable(path, name)
    else:
        with np.load(path, allow_pickle=False) as archive:
            for member in archive.zip.infolist():
                if name in (None, member.filename.removesuffix(".npy")):
                    _check_header(archive.zip, member)
            array = scipy.sparse.load_npz(path) if name is None else archive[name]
    if hasattr(array, "check_format"):  # A product would read wherever a damaged index points.
        array.check_format(full_check=True)
    return array


def _check_header(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Refuse an array before NumPy allocates what its header asks for."""
    with archive.open(member) as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
    if dtype.hasobject:
        raise Refusal(PICKLED)
    if math.prod(shape) * dtype.itemsize > member.file_size:
        raise EOFError(f"{member.filename} ends before its shape {shape} is filled")
    require_memory(shape, dtype.itemsize)


def _pick_columns(array: Any, names: str) -> Table:
    width = array.shape[1] if isinstance(array, np.ndarray) and array.ndim == 2 else 0
    columns = [column_number(name.strip(), width) for name in names.split(",")]
    if None in columns:
        raise ValueError(f"an array of shape {array.shape} has no column {names!r}; count from 1")

    def axis() -> Axis | None:
        others = [array[:, column] for column in range(width) if column not in columns]
        place = find_axis(others)
        return None if place is None else Axis("", others[place].tolist())

    return Table(array[:, columns], axis=axis)


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write named arrays as .npz or .mat. MATLAB gets its vectors as columns."""
    with create(path) as file:
        if format_to_write(path, ARCHIVES) == "MAT":
            scipy.io.savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)
