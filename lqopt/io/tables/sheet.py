"""Finding the numbers among rows of cells: below any preamble and heading, above any footer."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from lqopt.arrays import Array
from lqopt.io.tables.cells import (
    MARKS,
    BadCell,
    Row,
    is_value,
    parse,
    parse_either_way,
    plain,
    shorten,
)
from lqopt.io.tables.table import Axis, Reading, Table, column_number, find_axis

_SAMPLED_ROWS, _COMPARED_CELLS = 200, 8  # Enough to tell what a row of the numbers looks like.
_NUMBER_IN_TEXT = re.compile(r"(?<!\w)\d")
_UNIT = re.compile(r"\(.*\)|\[.*\]|[kMmµun]?(s|m|Hz|eV)|sec|min|deg|1/cm|cm\^?-1")
_PICKING = "FILE:HEADING or FILE:NUMBER reads one column alone"


@dataclass(frozen=True)
class Sheet:
    """Rows of cells from a text file or a workbook.

    `mark` is the likelier decimal mark. `headings` is given the rows above the numbers, the line
    at which those begin and their width; it returns each row that may head them.
    """

    rows: list[Row]
    mark: str = "."
    headings: Callable[[list[Row], int, int], list[Row]] = lambda above, line, width: above


def read_sheet(sheet: Sheet, name: str | None, reading: Reading) -> Table:
    """Read all columns, or those that `name` picks: headings or numbers, with commas between."""
    above, rows, below = _split(sheet.rows, reading.header)
    width = max(len(row.cells) for row in rows)
    headings = sheet.headings(above, rows[0].line, width)
    headings = [_over_row_names(heading, rows, width) for heading in headings]
    _require_even(rows, width, max((row.width for row in headings if name), default=0))
    if name is None:
        heading = _main_heading(headings, width)
        columns = _all_columns(heading, rows, width)
    else:
        heading, columns = _pick(headings, rows, width, plain(name).strip())

    def numbers(columns: Sequence[int]) -> Array:
        if reading.decimal:
            return parse(rows, columns, MARKS[reading.decimal], reading.missing)
        return parse_either_way(rows, columns, sheet.mark, reading.missing)

    try:
        values = numbers(columns)
    except BadCell as error:
        raise ValueError(f"{error}{_advice(error, rows, columns, bool(heading))}") from None
    doubts = [*_doubts_around(above, rows, below, reading, name)]
    doubts += _doubts_of_heading(heading, rows, width, columns)
    if not heading and reading.header is None:
        doubts += _doubts_of_first_row(rows, columns, values)
    names = tuple(_name(heading, column) for column in columns) if heading else ()
    others = [column for column in _all_columns(heading, rows, width) if column not in columns]
    return Table(values, tuple(doubts), names, partial(_axis, heading, rows, others, numbers))


def _leads_with_value(row: Row) -> bool:
    return is_value(next(filter(None, row.cells), ""))


def _has_value(row: Row) -> bool:
    return any(map(is_value, row.cells))


def _shape(row: Row) -> tuple[int, ...]:
    return len(row.cells), *map(is_value, row.cells[:_COMPARED_CELLS])


def _split(all_rows: list[Row], header: int | None) -> tuple[list[Row], list[Row], list[Row]]:
    """Return the rows above the numbers, those of the numbers, and those below."""
    rows = [row for row in all_rows if row.cells and row.line > (header or 0)]
    numeric = [row for row in rows if _has_value(row)]
    if not numeric:
        raise ValueError("it holds no numbers")
    sample = numeric[:: -(1 + len(numeric) // _SAMPLED_ROWS)]
    shapes = Counter(map(_shape, sample))
    typical = max(sample, key=lambda row: shapes[_shape(row)])
    is_data = _leads_with_value if _leads_with_value(typical) else _has_value
    first = next(i for i, row in enumerate(rows) if _shape(row) == _shape(typical))
    while first and is_data(rows[first - 1]):
        first -= 1
    last = next(i for i in reversed(range(len(rows))) if is_data(rows[i]))
    cells = rows[first].cells
    if first < last and cells == ["", *map(str, range(max(len(cells) - 1, 1)))]:
        first += 1  # As pandas heads columns that have no names.
    if len(typical.cells) == 1 and rows[last + 1 :] and rows[last + 1].cells[0].isalpha():
        last += rows[last + 1].line == rows[last].line + 1  # A word may stand for a value.
    above = [row for row in all_rows if row.line == header] + rows[:first]
    data = rows[first : last + 1]
    if max(len(row.cells) for row in data) == 1:  # There, a lone pair of quotes is pandas's NaN.
        top = above[-1].line if above else 0
        data = sorted(data + [row for row in all_rows if not row.cells and row.line > top])
    return above, data, rows[last + 1 :]


def _over_row_names(heading: Row, rows: list[Row], width: int) -> Row:
    """Give the names of the rows an empty heading, where R's write.table gives them none."""
    if len(heading.cells) != width - 1 or heading.width >= rows[0].width:
        return heading
    names = {row.cell(0) for row in rows}
    worded = len(names) == len(rows) and all(name[:1].isalpha() for name in names)
    if len(rows) > 1 and (worded or _are_counted(rows)):
        return Row(heading.line, ["", *heading.cells], width)
    return heading


def _are_counted(rows: list[Row]) -> bool:
    firsts = (_whole(row.cell(0)) for row in rows)
    start = _whole(rows[0].cell(0))
    return start in ("0", "1") and all(cell == str(n) for n, cell in enumerate(firsts, int(start)))


def _whole(cell: str) -> str:
    return re.sub(r"[.,]0+$", "", cell)


def _main_heading(headings: list[Row], width: int) -> list[str]:
    """Return the nearest row that fits the numbers, unless it gives the units of the one above."""
    fitting = [row.cells for row in headings if row.width >= width and row.cells]
    units = len(fitting) > 1 and _UNIT.fullmatch(fitting[-1][0])
    return fitting[-2 if units else -1] if fitting else []


def _all_columns(heading: list[str], rows: list[Row], width: int) -> list[int]:
    """Leave out an empty margin, and the numbers or names that pandas and R give to the rows."""
    margin = min(next((i for i, cell in enumerate(row.cells) if cell), 0) for row in rows)
    named = heading[:1] == [""] and width > 1 and not margin
    row_names = named and (_are_counted(rows) or not any(is_value(row.cell(0)) for row in rows))
    return list(range(margin + row_names, width))


def _pick(
    headings: list[Row], rows: list[Row], width: int, name: str
) -> tuple[list[str], list[int]]:
    """Return the heading and the columns that `name` stands for."""
    for heading in reversed(headings):
        # A short heading starts at the first column, unless that may hold the numbers of rows.
        aligned = heading.width >= width or (
            heading.width > 1 and not all(_whole(row.cell(0)).isdecimal() for row in rows)
        )
        if heading.cells.count(name) == 1 and aligned:
            return heading.cells, [heading.cells.index(name)]
        unsplit = heading.width < width and f" {name} " in f" {heading.cells[0]} "
        if name in heading.cells or unsplit:
            raise ValueError(
                f"the heading in line {heading.line} is ambiguous: it does not tell which of the "
                f"{width} columns is {name!r}; FILE:NUMBER picks one, counting from 1"
            )
    main = _main_heading(headings, width)
    if (column := column_number(name, width)) is not None:
        return main, [column]
    alike = {cell for row in headings for cell in row.cells if cell.lower() == name.lower()}
    if len(alike) == 1:
        return _pick(headings, rows, width, alike.pop())
    if "," in name:
        picks = [_pick(headings, rows, width, part.strip()) for part in name.split(",")]
        return picks[0][0], [column for _, (column,) in picks]
    found = f"the heading is {shorten(str(main), 200)}" if main else "it has no heading"
    if name in rows[0].cells:
        found += f", unless line {rows[0].line} is one, as --header {rows[0].line} would say"
    raise ValueError(
        f"no single column is headed {name!r}; {found}; the columns are numbered 1 to {width}"
    )


def _require_even(rows: list[Row], width: int, headed: int) -> None:
    """Refuse rows of other lengths, unless a heading shows which of their cells is which."""
    if headed < width and any(row.width < width for row in rows):
        first = rows[0]
        odd = next(row for row in rows if (row.width < width) != (first.width < width))
        raise ValueError(
            f"line {odd.line} has {len(odd.cells)} cells, "
            f"but line {first.line} has {len(first.cells)}"
        )


def _advice(error: BadCell, rows: list[Row], columns: list[int], headed: bool) -> str:
    line, column = error.place
    if line != rows[0].line:
        return ""
    if len(rows) > 1 and not headed and re.fullmatch(r"[-+.,\deE]+", rows[1].cell(column)[:40]):
        return f"; if that line heads the columns, say --header {line}"
    return f"; {_PICKING}" * (len(columns) > 1)


def _doubts_around(
    above: list[Row], rows: list[Row], below: list[Row], reading: Reading, name: str | None
) -> Iterator[str]:
    """Tell of whatever was passed over, and may have been meant as a value."""
    if above and above[-1].line != reading.header:
        nearest = above[-1]
        numeric = name is None and any(map(_NUMBER_IN_TEXT.search, nearest.cells))
        if numeric or (_has_value(nearest) and nearest.cells[0] and name not in nearest.cells):
            yield f"takes {shorten(', '.join(nearest.cells))!r} as a heading"
    skipped = [row.line for row in above[:-1] if all(map(is_value, row.cells))]
    if below and (_has_value(below[0]) or len(below[0].cells) == len(rows[-1].cells) > 1):
        skipped.append(below[0].line)
    if skipped := [line for line in skipped if line != reading.header]:
        yield f"reads lines {rows[0].line} to {rows[-1].line}, and not line {skipped[0]}"
    gaps = [upper.line + 1 for upper, row in pairwise(rows) if row.line > upper.line + 1]
    if 0 < len(gaps) < max(len(rows) - 1, 2):  # Some programs put a blank line after every row.
        yield f"skips line {gaps[0]}, which holds no number" + ", and others" * (len(gaps) > 1)


def _doubts_of_heading(
    heading: list[str], rows: list[Row], width: int, columns: list[int]
) -> Iterator[str]:
    """Tell of a heading that does not come out even, as when a name holds the delimiter."""
    if len(columns) == width and len(heading) > width:
        yield f"finds no numbers under {shorten(heading[width])!r}"
    elif len(heading) > max(row.width for row in rows) or 0 < len(heading) < len(rows[0].cells):
        yield (
            f"finds {len(heading)} names above {width} columns"
            + f", and reads column {columns[0] + 1}" * (len(columns) < width)
        )


def _doubts_of_first_row(rows: list[Row], columns: list[int], values: Array) -> Iterator[str]:
    """Tell of a first row that is unlike the others, as numbers that head the columns are."""
    first, line = [rows[0].cell(column) for column in columns], rows[0].line
    rest = values[1:].real
    numbered = len(first) > 1 and first == list(map(str, range(len(first))))
    if numbered and len(rest) and (rest[0] % 1).all():  # pandas heads unnamed columns so.
        raise ValueError(
            f"line {line} may be data or the numbers of the columns; "
            f"say --header {line} if it heads them, or --header 0"
        )
    if len(rest) < 4:
        return
    low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
    start, span = values[0].real, high - low
    apart = ((start < low - span) | (start > high + span)).all()
    whole = all(map(str.isdecimal, first)) and start.any() and np.mean(rest % 1 > 0) > 0.9
    if (apart or whole) if len(first) > 1 else (apart and whole):
        yield (
            f"takes line {line} as data, though it looks like a heading; "
            f"--header {line} says that it is one"
        )


def _name(heading: list[str], column: int) -> str:
    return heading[column] if column < len(heading) else ""


def _axis(
    heading: list[str], rows: list[Row], others: list[int], numbers: Callable[[list[int]], Array]
) -> Axis | None:
    """Return a leading column of dates or labels, or else a column that only rises or falls."""
    numeric = {}
    for column in others:
        with suppress(ValueError):
            numeric[column] = numbers([column])[:, 0]
    labels = [row.cell(0) for row in rows]
    is_text = 0 not in numeric and (others[:1] == [0] or not any(map(is_value, labels)))
    if is_text and len(set(labels)) > len(labels) / 2:
        return Axis(_name(heading, 0), labels)
    if (place := find_axis(numeric.values())) is None:
        return None
    column = list(numeric)[place]
    return Axis(_name(heading, column), numeric[column].tolist())
