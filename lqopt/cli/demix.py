"""The demix command: measurements and dictionaries from files, components into one."""

import itertools
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pylops
import scipy.sparse

from lqopt import ConvergenceWarning, Result, demix
from lqopt.arrays import Array, as_inexact
from lqopt.cli.jobs import Job, Outcome
from lqopt.cli.messages import blaming
from lqopt.io.atomic import save_figure
from lqopt.io.formats import PARTS, format_to_write, split_name
from lqopt.io.limits import require_memory
from lqopt.io.tables.delimited import write_delimited
from lqopt.io.tables.files import array_names, read_array, write_arrays
from lqopt.io.tables.table import Axis, Table, find_axis

_DICTIONARIES = {
    "dct": lambda size, dtype: pylops.signalprocessing.DCT(size, dtype=dtype).H,
    "fft": lambda size, dtype: (
        pylops.signalprocessing.FFT(size, engine="scipy", dtype=np.promote_types(dtype, "c8")).H
    ),
    "identity": lambda size, dtype: pylops.Identity(size, dtype=dtype),
}
_DEFAULT_DICTIONARIES = ["dct", "identity"]
_EXACT_IN_FLOAT64 = 2**53


def process(job: Job, options: Namespace, executor: Executor | None) -> Outcome:
    """Demix the measurements in one file."""
    members = array_names(job.source)
    member = job.member or next((name for name in ("y", "Y") if name in members), None)
    table = read_array(
        job.source, member, decimal=options.decimal, header=options.header, missing=True
    )
    y = _measurements(table.values)
    mask = np.isnan(y) if np.isnan(y).any() else None
    names = options.operators or _numbered_matrices(members) or _DEFAULT_DICTIONARIES
    tables = [_operator(name, y, job.source, members, options) for name in names]
    operators = (operator.values for operator in tables)
    q = options.q[0] if options.q and len(options.q) == 1 else options.q
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        choices = {"q": q, "noise": options.noise, "effort": options.effort}
        result = demix(y, *operators, mask=mask, **choices, progress=sys.stderr.isatty())
    if format_to_write(job.result, PARTS) == "CSV":
        beside = [name for name in members if name not in (member, *names)]
        axis = table.axis() or _axis_among(y, table) or _axis_beside(job.source, beside, len(y))
        write_delimited(job.result, _columns(result, table, axis))
    else:
        write_arrays(job.result, _arrays(result))
    if "report" in job.outputs:
        save_figure(job.outputs["report"], result.plot())
    doubts = [doubt for read in (table, *tables) for doubt in read.doubts]
    if names is _DEFAULT_DICTIONARIES and len(members) > 1:
        others = ", ".join(name for name in members if name != member)
        doubts.append(f"uses dct and identity, and not {others}; -A NAME picks a matrix")
    return Outcome(tuple(_findings(result, names)), (*doubts, *_doubts(result, table, y)))


def _measurements(array: Any) -> Array:
    """Return (m,) or (m, channels). A single row is a vector too, as MATLAB users mean it."""
    require_memory(array.shape, np.dtype(float).itemsize)
    y = np.array(as_inexact(array.toarray() if scipy.sparse.issparse(array) else array, "y"))
    if y.ndim not in (1, 2) or not y.size:
        raise ValueError(f"measurements are a vector, or a column for each channel, not {y.shape}")
    if (empty := np.isnan(y).all(axis=0)).any() and len(y) > 1:
        raise ValueError(f"every value in column {np.argmax(empty) + 1} of those read is missing")
    return y.ravel() if 1 in y.shape else y


def _numbered_matrices(members: list[str]) -> list[str]:
    names = (f"A{number}" for number in itertools.count(1))
    return list(itertools.takewhile(members.__contains__, names))


def _operator(name: str, y: Array, source: Path, members: list[str], options: Namespace) -> Table:
    if name.lower() in _DICTIONARIES and name not in members:
        return Table(_DICTIONARIES[name.lower()](len(y), y.dtype))
    path, member = (
        (source, name) if name in members else split_name(str(Path(options.folder, name)))
    )
    if not path.is_file():
        known = ", ".join([*_DICTIONARIES, *members])
        raise ValueError(f"the operator {name} is neither a file nor one of {known}")
    with blaming("matrix", Path(name)):
        table = read_array(path, member, decimal=options.decimal)
        matrix = table.values
        if matrix.ndim != 2 or matrix.shape[0] != len(y):
            raise ValueError(
                f"its shape is {matrix.shape}, but it needs a row for each of the "
                f"{len(y)} measurements"
            )
    return Table(matrix, tuple(f"in {name}, {doubt}" for doubt in table.doubts))


def _arrays(result: Result) -> dict[str, Any]:
    return {
        **result.coefficients,
        **{f"{name}_signal": signal for name, signal in result.signals.items()},
        "residual": result.residual,
        "noise": result.choices["noise"],
        "iterations": result.iterations,
        "converged": result.converged,
    }


def _columns(result: Result, table: Table, axis: Axis | None) -> list[tuple[str, Sequence[Any]]]:
    """Return the axis, and then the signals and the residual of each channel in turn."""
    parts = {f"{name}_signal": signal for name, signal in result.signals.items()}
    parts["residual"] = result.residual
    columns = [(axis.name or "axis", axis.values)] if axis else []
    if result.residual.ndim == 1:
        return columns + [(name, part.tolist()) for name, part in parts.items()]
    for channel in range(result.residual.shape[1]):
        label = _heading(table, channel) or f"channel_{channel + 1}"
        columns += [(f"{label}_{name}", part[:, channel].tolist()) for name, part in parts.items()]
    return columns


def _heading(table: Table, column: int) -> str:
    return table.names[column] if table.names else ""


def _axis_among(y: Array, table: Table) -> Axis | None:
    column = find_axis(y.T) if y.ndim == 2 else None
    return None if column is None else Axis(_heading(table, column), y[:, column].real.tolist())


def _axis_beside(archive: Path, names: list[str], length: int) -> Axis | None:
    for name in names:
        with suppress(ValueError):
            values = read_array(archive, name).values
            vector = isinstance(values, np.ndarray) and values.size == length in values.shape
            if vector and find_axis([values.ravel()]) is not None:
                return Axis(name, values.ravel().tolist())
    return None


def _findings(result: Result, names: list[str]) -> Iterator[str]:
    y = result.problem.y
    yield f"{len(y)} measurements" + (f" in {y.shape[1]} channels" if y.ndim == 2 else "")
    for name, (part, x) in zip(names, result.coefficients.items(), strict=True):
        yield f"{part} ({name}) has {np.count_nonzero(x)} of {x.size} coefficients non-zero"
    known = ~np.isnan(y)
    share = np.linalg.norm(result.residual[known]) / (np.linalg.norm(y[known]) or 1)
    yield f"the residual is {share:.2g} of the data"


def _doubts(result: Result, table: Table, y: Array) -> Iterator[str]:
    if y.ndim == 2 and (column := find_axis(y.T)) is not None:
        heading = f" ({_heading(table, column)})" * bool(_heading(table, column))
        yield (
            f"takes column {column + 1}{heading} as a channel, though it looks like time or "
            "another axis; FILE:HEADING or FILE:NUMBER reads one column alone"
        )
    if (missing := np.argwhere(np.isnan(y))).size:
        yield (
            f"takes {len(missing)} of {y.size} values as missing, the first in measurement "
            f"{missing[0, 0] + 1}, as they are empty or NaN; the signals fill them in"
        )
    if table.values.dtype.kind in "iu" and np.abs(y).max() > _EXACT_IN_FLOAT64:
        yield "rounds 64-bit integers to 53 bits"
    if not result.converged:
        yield f"did not converge in {result.iterations} iterations; --noise may help"
    yield from (d for d in result.choices["doubts"] if not d.startswith("demix stopped"))
