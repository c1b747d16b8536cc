"""Numbers in cells, as people and programs spell them. What could be read two ways is refused."""

import cmath
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lqopt.arrays import Array

MARKS = {"point": ".", "comma": ","}

_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_TO_ASCII = _FULL_WIDTH | {ord(sign): ord(plain) for sign, plain in ("−-", "–-", "’'")}
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200b\u202f\u3000]+")
# What stands for a number, even a mistyped or missing one, and so is never a heading.
_VALUE = re.compile(
    r"[-+(\s]*+[.,]?\d[\d\s.,'()%+-]*+([a-z][\d.,+-]*+){0,3}\)?|[-+]?(inf|nan)|n/?a|#\S+", re.I
)
_MISSING = re.compile(r"|[-+]?nan|#?n/?a|#nv", re.I)


def _number_pattern(mark: str) -> re.Pattern[str]:
    group = "[, ']" if mark == "." else "[. ']"
    mark = re.escape(mark)
    whole = rf"(?:\d++|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    real = rf"(?:{whole}(?:{mark}\d*+)?|{mark}\d++)(?:[eE][-+]?\d++|[dD][-+]\d++)?"
    return re.compile(rf"[-+]?{real}(?:[ij]| ?[-+] ?{real}[ij])?|\([-+]?{real}[-+]{real}j\)")


_NUMBERS = {mark: _number_pattern(mark) for mark in MARKS.values()}


class Row(NamedTuple):
    """A line's cells, without the empty ones at its end. `width` counts those too."""

    line: int
    cells: list[str]
    width: int

    @classmethod
    def of(cls, line: int, cells: Sequence[str]) -> "Row":
        kept = [cell.strip() for cell in cells]
        while kept and not kept[-1]:
            kept.pop()
        return cls(line, kept, len(cells))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class BadCell(ValueError):
    """A cell that should hold a number."""

    def __init__(self, line: int, column: int, cell: str) -> None:
        cause = f"{shorten(cell)!r} is not a finite number" if cell else "the cell is empty"
        if sum(bool(pattern.fullmatch(cell)) for pattern in _NUMBERS.values()) == 1:
            cause = f"{shorten(cell)!r} does not have the decimal mark that is in use"
        super().__init__(f"line {line}, column {column + 1}: {cause}")
        self.place = (line, column)


def shorten(text: str, characters: int = 40) -> str:
    """Cut what a message quotes."""
    return text if len(text) <= characters else f"{text[:characters]}..."


def plain(text: str) -> str:
    """Turn typographic signs, wide digits and odd spaces into those of ASCII."""
    return text if text.isascii() else _ODD_SPACES.sub(" ", text.translate(_TO_ASCII))


def is_value(cell: str) -> bool:
    """Return whether the cell stands for a number, be it a mistyped or a missing one."""
    return bool(_VALUE.fullmatch(cell))


def parse(rows: list[Row], columns: Sequence[int], mark: str, missing: bool) -> Array:
    """Return the cells of `columns` as numbers with this decimal mark."""
    if mark == "." and (values := _parse_plain(rows, columns)) is not None:
        return values
    pattern = _NUMBERS[mark]
    spelling = str.maketrans({**dict.fromkeys(".,' "), mark: ".", "i": "j", "d": "e", "D": "e"})
    numbers = []
    for row in rows:
        for column in columns:
            cell = row.cell(column)
            if missing and _MISSING.fullmatch(cell):
                numbers.append(complex("nan"))
            elif pattern.fullmatch(cell) and cmath.isfinite(z := complex(cell.translate(spelling))):
                numbers.append(z)
            else:
                raise BadCell(row.line, column, cell)
    values = np.reshape(numbers, (len(rows), len(columns)))
    return values if values.imag.any() else values.real.copy()


def _parse_plain(rows: list[Row], columns: Sequence[int]) -> Array | None:
    """Parse quickly if every cell is a real number as programs write them."""
    try:
        values = np.array([[row.cells[column] for column in columns] for row in rows], float)
    except (ValueError, IndexError):
        return None
    return values if np.isfinite(values).all() else None


def parse_either_way(rows: list[Row], columns: Sequence[int], usual: str, missing: bool) -> Array:
    """Parse with the decimal mark that fits every cell. `usual` is the likelier one."""
    other = "," if usual == "." else "."
    cells = ((row.line, row.cell(column)) for row in rows for column in columns)
    unusual = next(((line, cell) for line, cell in cells if other in cell), None)
    if unusual is None:
        return parse(rows, columns, usual, missing)
    readings, failures = [], []
    for mark in (usual, other):
        try:
            readings.append(parse(rows, columns, mark, missing))
        except BadCell as failure:
            failures.append(failure)
    if not readings:
        raise max(failures, key=lambda failure: failure.place)
    if not failures:
        raise ValueError(
            f"line {unusual[0]}: in {unusual[1]!r} the {other!r} may mark decimals or thousands; "
            "say --decimal point or --decimal comma"
        )
    return readings[0]
