"""Excel workbooks, through openpyxl."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from lqopt.io.extras import import_extra
from lqopt.io.formats import Refusal, decoding
from lqopt.io.limits import require_memory
from lqopt.io.tables.cells import MARKS, Row, is_value, plain
from lqopt.io.tables.sheet import Sheet, read_sheet
from lqopt.io.tables.table import Reading, Table

_MOST_ROWS = 1 << 20  # Excel's own limit.


def read_workbook(path: Path, name: str | None, reading: Reading) -> Table:
    """Read ``SHEET:COLUMN``, a sheet, or a column of the first sheet that holds numbers."""
    openpyxl = import_extra("openpyxl", "a workbook")
    mark = MARKS[reading.decimal or "point"]
    # openpyxl warns of each style and extension that it would not save again.
    with decoding(".xlsx"), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        with zipfile.ZipFile(file) as archive:
            require_memory((sum(member.file_size for member in archive.infolist()),), 1)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            title, _, column = (name or "").partition(":")
            named = title in sheets
            for found in [title] if named else sheets:
                rows = list(_rows(sheets[found], mark))
                if any(is_value(cell) for row in rows for cell in row.cells):
                    break
    if named and not column and any(title in row.cells for row in rows):
        column = title  # A sheet may be called after its column.
    width = max((row.width for row in rows), default=0)
    sheet = Sheet([row._replace(width=width) for row in rows], mark, _full_rows)
    others = "" if named else ", ".join(other for other in sheets if other != found)
    choice = f"reads the sheet {found}, not {others}; FILE:SHEET or FILE:SHEET:HEADING picks one"
    try:
        table = read_sheet(sheet, column or None if named else name, reading)
    except ValueError as error:
        raise ValueError(f"{error}; it {choice}" if others else error) from None
    return replace(table, doubts=(*table.doubts, choice)) if others else table


def _full_rows(above: list[Row], line: int, width: int) -> list[Row]:
    """A title takes one cell. Only a row of more, or one that reaches the last column, may head."""
    return [row for row in above if len(row.cells) >= width or sum(map(bool, row.cells)) > 1]


def _rows(sheet: Any, mark: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # Programs often state them wrongly.
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _MOST_ROWS:
            raise Refusal(f"a sheet holds at most {_MOST_ROWS} rows")
        row = Row.of(line, [_spell(value, mark) for value in values])
        if row.cells:
            yield row._replace(width=len(row.cells))


def _spell(value: Any, mark: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", mark)
    return "" if value is None else plain(str(value))
