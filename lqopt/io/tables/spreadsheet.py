"""Tables of numbers in CSV, as spreadsheets save them. What could be read two ways is refused."""

import csv
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lqopt.arrays import Array
from lqopt.io.text import read_text

_MARKS = {"point": ".", "comma": ","}
_QUOTED_CHARACTERS = 40
_SPACE = " "  # As a delimiter, any run of white space.
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_TO_ASCII = _FULL_WIDTH | {ord(sign): ord(plain) for sign, plain in ("−-", "–-", "’'")}
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200b\u202f\u3000]+")
# What stands for a number, even a mistyped or missing one, and so is never a heading.
_VALUE = re.compile(
    r"[-+(\s]*[.,]?\d[\d\s.,'()%+-]*([a-z][\d.,+-]*){0,3}\)?|[-+]?(inf|nan)|n/?a|#\S+", re.I
)
_NUMBER_IN_TEXT = re.compile(r"(?<!\w)\d")
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/]+[!?]|DIV/0!|N/A|NV\b))")
_WITH_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*")
_NOT_TWO_INTEGERS = re.compile(r"^\s*-0,|,0\d")


def _number_pattern(mark: str) -> re.Pattern[str]:
    group = "[, ']" if mark == "." else "[. ']"
    mark = re.escape(mark)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    real = rf"(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?{real}(?:[ij]| ?[-+] ?{real}[ij])?|\([-+]?{real}[-+]{real}j\)")


_NUMBERS = {mark: _number_pattern(mark) for mark in _MARKS.values()}


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _BadCell(ValueError):
    def __init__(self, line: int, column: int, cell: str) -> None:
        cause = f"{cell!r} is not a finite number" if cell else "the cell is empty"
        if any(pattern.fullmatch(cell) for pattern in _NUMBERS.values()):
            cause = f"{cell!r} does not have the decimal mark that is in use"
        elif column and cell and not _VALUE.fullmatch(cell):
            cause += "; FILE:HEADING reads one column alone"
        super().__init__(f"line {line}, column {column + 1}: {cause}")
        self.place = (line, column)


class Table(NamedTuple):
    """Numbers from a file, and doubts about whether they are the ones that were meant."""

    values: Any
    doubts: tuple[str, ...] = ()


def read_csv(path: Path, *, column: str | None = None, decimal: str | None = None) -> Table:
    """Read all columns, or the one headed `column`. `decimal` is "point", "comma" or unknown."""
    lines = _ODD_SPACES.sub(" ", read_text(path).translate(_TO_ASCII)).split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.I)
    kept = {
        number: line
        for number, line in enumerate(lines, 1)
        if line.strip() and not _COMMENT.match(line) and not (declared and number == 1)
    }
    delimiter = declared[1] if declared else _find_delimiter(kept, decimal)
    heading, rows = _split_heading(_split_cells(kept, delimiter))
    columns = _choose_columns(heading, rows, column)
    if decimal:
        values = _parse(rows, columns, _MARKS[decimal])
    else:
        values = _parse_either_way(rows, columns, delimiter)
    if not heading:
        _refuse_numbered_heading(rows[0], values)
    return Table(values, tuple(_doubts([] if column else heading, rows, columns.stop)))


def _doubts(heading: list[str], rows: list[_Row], width: int) -> Iterator[str]:
    """Tell of whatever may have been meant as a value."""
    if any(_NUMBER_IN_TEXT.search(cell) for cell in heading):
        yield f"takes {textwrap.shorten(', '.join(heading), _QUOTED_CHARACTERS)!r} as a heading"
    if len(heading) > width:
        yield f"finds no numbers under {heading[width]!r}"
    gaps = [above.line + 1 for above, row in pairwise(rows) if row.line > above.line + 1]
    if 0 < len(gaps) < max(len(rows) - 1, 2):  # Some programs put a blank line after every row.
        yield f"skips line {gaps[0]}, which holds no number" + ", and others" * (len(gaps) > 1)


def _is_value(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell))


def _find_delimiter(lines: dict[int, str], decimal: str | None) -> str:
    """Judge by the lines that hold numbers, since a title may hold any punctuation."""
    data = {
        number: line
        for number, line in lines.items()
        if any(_is_value(cell.strip(' "')) for cell in re.split(r"[;\t|,]", line))
        or all(map(_is_value, line.split()))
    }
    if not data:
        raise ValueError("it holds no numbers")
    last = re.sub(r'"[^"]*"', "0", data[max(data)]).strip(" ")
    for delimiter in ";\t|":
        if delimiter in last.strip("\t"):
            return delimiter
    if re.search(r"\d +[-+.]?\d", last) and not re.search(r", |,$|[a-df-zA-DF-Z] ", last):
        return _SPACE
    if decimal is None and all(map(_WITH_DECIMAL_COMMA.fullmatch, data.values())):
        above = [line for number, line in lines.items() if number < min(data)]
        decimal = _judge_lone_commas(data, above[-1] if above else None)
    return ";" if decimal == "comma" and last.count(",") < 2 else ","


def _judge_lone_commas(data: dict[int, str], heading: str | None) -> str | None:
    """Tell one column with decimal commas from two columns of whole numbers."""
    with_comma = [(number, line) for number, line in data.items() if "," in line]
    if not with_comma:
        return None
    if any(_NOT_TWO_INTEGERS.search(line) for line in data.values()):
        return "comma"
    if heading is not None and "," not in heading:
        return "comma"
    if heading is not None and len(with_comma) == len(data):
        return "point"
    number, line = with_comma[0]
    raise ValueError(
        f"line {number}: {line.strip()!r} may be one number or two; "
        "say --decimal comma for one, or --decimal point for two"
    )


def _split_cells(lines: dict[int, str], delimiter: str) -> list[_Row]:
    numbers = list(lines)
    texts = (line.strip() if delimiter == _SPACE else line for line in lines.values())
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    rows: list[_Row] = []
    try:
        for cells in reader:
            lone = len(cells) == 1
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells or lone:  # A lone pair of quotes is a row with no cells.
                rows.append(_Row(numbers[reader.line_num - 1], cells))
    except csv.Error as error:
        raise ValueError(f"line {numbers[reader.line_num - 1]}: {error}") from None
    return rows


def _split_heading(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Take off the lines of text above the numbers."""
    empty = [row.line for row in rows if not row.cells]
    rows = [row for row in rows if row.cells]
    first = next((i for i, row in enumerate(rows) if any(map(_is_value, row.cells))), None)
    if first is None:
        raise ValueError("it holds no numbers")
    cells = rows[first].cells
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:  # As pandas writes.
        first += 1
    if first == len(rows):
        raise ValueError("it holds no numbers")
    heading = rows[first - 1] if first else _Row(0, [])
    missing = [line for line in empty if line > heading.line]
    if missing and len(rows[first].cells) == 1:  # In one column, that is how pandas writes NaN.
        raise _BadCell(missing[0], 0, "")
    return heading.cells, rows[first:]


def _choose_columns(heading: list[str], rows: list[_Row], name: str | None) -> range:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width and (name is None or len(row.cells) > len(heading)):
            raise ValueError(
                f"line {row.line} has {len(row.cells)} cells, but line {rows[0].line} has {width}"
            )
    if name is not None:
        if heading.count(name) != 1:
            raise ValueError(f"no single column is headed {name!r}; the heading is {heading}")
        return range(heading.index(name), heading.index(name) + 1)
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    counted = [row.cells[0] for row in rows] in (
        [str(i + start) for i in range(len(rows))] for start in (0, 1)
    )
    row_numbers = counted and heading[:1] == [""] and width > 1  # As pandas and R write.
    return range(margin + row_numbers, width)


def _parse(rows: list[_Row], columns: range, mark: str) -> Array:
    if mark == "." and (values := _parse_plain(rows, columns)) is not None:
        return values
    pattern = _NUMBERS[mark]
    plain = str.maketrans({**dict.fromkeys(".,' "), mark: ".", "i": "j"})
    values = np.empty((len(rows), len(columns)), complex)
    for row, target in zip(rows, values, strict=True):
        for place, column in enumerate(columns):
            cell = row.cells[column] if column < len(row.cells) else ""
            if not pattern.fullmatch(cell):
                raise _BadCell(row.line, column, cell)
            target[place] = complex(cell.translate(plain))
    return values if values.imag.any() else values.real.copy()


def _parse_plain(rows: list[_Row], columns: range) -> Array | None:
    """Parse quickly if every cell is a real number as programs write them."""
    try:
        values = np.array([row.cells[columns.start : columns.stop] for row in rows], float)
    except ValueError:
        return None
    return values if values.shape[1] == len(columns) and np.isfinite(values).all() else None


def _parse_either_way(rows: list[_Row], columns: range, delimiter: str) -> Array:
    """Parse with the decimal mark that fits every cell; the delimiter speaks for one of them."""
    usual, other = (",", ".") if delimiter == ";" else (".", ",")
    cells = ((row.line, cell) for row in rows for cell in row.cells[columns.start : columns.stop])
    unusual = next(((line, cell) for line, cell in cells if other in cell), None)
    if unusual is None:
        return _parse(rows, columns, usual)
    readings, failures = [], []
    for mark in (usual, other):
        try:
            readings.append(_parse(rows, columns, mark))
        except _BadCell as failure:
            failures.append(failure)
    if not readings:
        raise max(failures, key=lambda failure: failure.place)
    if not failures:
        raise ValueError(
            f"line {unusual[0]}: in {unusual[1]!r} the {other!r} may mark decimals or thousands; "
            "say --decimal point or --decimal comma"
        )
    return readings[0]


def _refuse_numbered_heading(first: _Row, values: Array) -> None:
    """Refuse 0, 1, 2, ... above fractions: pandas writes that for columns with no names."""
    numbered = len(first.cells) > 1 and first.cells == list(map(str, range(len(first.cells))))
    if numbered and (values[1:2].real % 1).all() and len(values) > 1:
        raise ValueError(
            f"line {first.line} may be data or the numbers of the columns; "
            "delete it, or put a heading above it"
        )
