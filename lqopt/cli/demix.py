"""The demix command: measurements and dictionaries from files, components into one."""

import itertools
import warnings
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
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
from lqopt.io.formats import split_name
from lqopt.io.tables.files import array_names, read_array, write_arrays
from lqopt.io.tables.spreadsheet import Table

_DICTIONARIES = {
    "dct": lambda size, dtype: pylops.signalprocessing.DCT(size, dtype=dtype).H,
    "fft": lambda size, dtype: (
        pylops.signalprocessing.FFT(size, engine="scipy", dtype=np.promote_types(dtype, "c8")).H
    ),
    "identity": lambda size, dtype: pylops.Identity(size, dtype=dtype),
}
_DEFAULT_DICTIONARIES = ["dct", "identity"]
_EVEN = 0.1  # The steps of a rounded time axis differ from their mean by less than this share.


def process(job: Job, options: Namespace, executor: Executor | None) -> Outcome:
    """Demix the measurements in one file."""
    members = array_names(job.source)
    member = job.member or next((name for name in ("y", "Y") if name in members), None)
    table = read_array(job.source, member, decimal=options.decimal)
    y = _measurements(table.values)
    names = options.operators or _numbered_matrices(members) or _DEFAULT_DICTIONARIES
    tables = [_operator(name, y, job.source, members, options) for name in names]
    operators = (operator.values for operator in tables)
    q = options.q[0] if options.q and len(options.q) == 1 else options.q
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        result = demix(y, *operators, q=q, noise=options.noise, effort=options.effort)
    write_arrays(job.result, _arrays(result))
    if "report" in job.outputs:
        save_figure(job.outputs["report"], result.plot())
    doubts = [doubt for read in (table, *tables) for doubt in read.doubts]
    if names is _DEFAULT_DICTIONARIES and len(members) > 1:
        others = ", ".join(name for name in members if name != member)
        doubts.append(f"uses dct and identity, and not {others}; -A NAME picks a matrix")
    return Outcome(tuple(_findings(result, names)), (*doubts, *_doubts(result)))


def _measurements(array: Any) -> Array:
    """Return (m,) or (m, channels). A single row is a vector too, as MATLAB users mean it."""
    y = np.array(as_inexact(array.toarray() if scipy.sparse.issparse(array) else array, "y"))
    if y.ndim not in (1, 2) or not y.size:
        raise ValueError(f"measurements are a vector, or a column for each channel, not {y.shape}")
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
        matrix, doubts = read_array(path, member, decimal=options.decimal)
        if matrix.ndim != 2 or matrix.shape[0] != len(y):
            raise ValueError(
                f"its shape is {matrix.shape}, but it needs a row for each of the "
                f"{len(y)} measurements"
            )
    return Table(matrix, tuple(f"in {name}, {doubt}" for doubt in doubts))


def _arrays(result: Result) -> dict[str, Any]:
    return {
        **result.coefficients,
        **{f"{name}_signal": signal for name, signal in result.signals.items()},
        "residual": result.residual,
        "noise": result.choices["noise"],
        "iterations": result.iterations,
        "converged": result.converged,
    }


def _findings(result: Result, names: list[str]) -> Iterator[str]:
    y = result.problem.y
    yield f"{len(y)} measurements" + (f" in {y.shape[1]} channels" if y.ndim == 2 else "")
    for name, (part, x) in zip(names, result.coefficients.items(), strict=True):
        yield f"{part} ({name}) has {np.count_nonzero(x)} of {x.size} coefficients non-zero"
    share = np.linalg.norm(result.residual) / (np.linalg.norm(y) or 1)
    yield f"the residual is {share:.2g} of the data"


def _doubts(result: Result) -> Iterator[str]:
    y = result.problem.y
    steps = np.diff(y[:, 0].real) if y.ndim == 2 else np.zeros(1)
    if np.abs(steps - steps.mean()).max() < _EVEN * steps.mean():
        yield "takes column 1 as a channel, though it looks like time; FILE:HEADING reads one alone"
    if not result.converged:
        yield f"did not converge in {result.iterations} iterations; --noise may help"
