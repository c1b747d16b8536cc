"""CSV and its kin: text with a row on each line, as spreadsheets and instruments save it."""

import csv
import io
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lqopt.io.atomic import create
from lqopt.io.tables.cells import Row, is_value, plain, shorten
from lqopt.io.tables.sheet import Sheet
from lqopt.io.tables.table import Reading
from lqopt.io.text import read_text

_SPACE = " "  # As a delimiter, any run of white space.
_SAMPLED_LINES = 200
_WORD = re.compile(r"\s*+(?!(?i:nan?|inf)\b)[^\W\d]")
_COMMENT = re.compile(r"\s*+(%|#(?![A-Z/]+[!?]|DIV/0!|N/A|NV\b))")
_QUOTED = re.compile(r'"[^"]*"')
_WITH_DECIMAL_COMMA = re.compile(r"\s*+[-+]?\d++(,\d++)?([eE][-+]?\d++)?\s*|\s*+(?i:nan|#?n/?a)\s*")
_NOT_TWO_INTEGERS = re.compile(r"^\s*-0,|,0\d")
# Ways to part the names in a heading: by tabs or wide gaps, by a space that is not before a unit.
_BETWEEN_NAMES = (r"\t| {2,}", r" ++(?![(\[/])(?<!/ )", r"[,;]")
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def read_delimited(path: Path, reading: Reading) -> Sheet:
    """Return the cells of a text file, whose delimiter is judged by its lines of numbers."""
    lines = dict(enumerate(plain(read_text(path)).split("\n"), 1))
    declared = re.fullmatch(r'"?sep=([^"])"?', lines[1], re.I)
    comments = {
        number: line.lstrip("#% ").strip() for number, line in lines.items() if _COMMENT.match(line)
    }
    kept = {
        number: line
        for number, line in lines.items()
        if line.strip() and number not in comments and number >= (reading.header or 0)
        if not (declared and number == 1)
    }
    delimiter = declared[1] if declared else _find_delimiter(kept, reading)
    headings = partial(_headings, kept, comments, delimiter)
    return Sheet(_split_cells(kept, delimiter), "," if delimiter == ";" else ".", headings)


def _find_delimiter(lines: dict[int, str], reading: Reading) -> str:
    """Judge by the lines that hold numbers, since a title may hold any punctuation."""
    data = {n: line for n, line in lines.items() if n != reading.header and _holds_numbers(line)}
    if not data:
        raise ValueError("it holds no numbers")
    # The lines of a preamble or a footer may hold numbers too, but begin with a word.
    led = {number: line for number, line in data.items() if not _WORD.match(line)}
    data = led if 2 * len(led) > len(data) else data
    sample = list(data.values())[:: -(1 + len(data) // _SAMPLED_LINES)]
    last, *_ = sample = [_QUOTED.sub("0", line).strip(" ") for line in sample]
    for delimiter in ";\t|":
        if delimiter in last.strip("\t"):
            return delimiter
    if _is_spaced(last) and 2 * sum(map(_is_spaced, sample)) > len(sample):
        return _SPACE
    decimal = reading.decimal
    if decimal is None and all(map(_WITH_DECIMAL_COMMA.fullmatch, data.values())):
        start = min(data)
        above = [line for number, line in lines.items() if number < start]
        decimal = _judge_lone_commas(data, above[-1] if above else None)
    return ";" if decimal == "comma" and last.count(",") < 2 else ","


def _holds_numbers(line: str) -> bool:
    if any(is_value(cell.strip(' "')) for cell in re.split(r"[;\t|,]", line)):
        return True
    words = _QUOTED.sub(" ", line).split()  # R quotes the names of the rows.
    return bool(words) and all(map(is_value, words))


def _is_spaced(line: str) -> bool:
    line = re.sub(r"(?i)\b(nan?|inf)\b", "0", line)
    dated = re.match(r"[^,:]*+:\d\d[^ ,]*+,", line)  # A date and a time, before a comma.
    return bool(re.search(r"\d ++[-+.]?\d", line)) and not (
        dated or re.search(r", |,$|[a-df-zA-DF-Z] ", line)
    )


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
        f"line {number}: {shorten(line.strip())!r} may be one number or two; "
        "say --decimal comma for one, or --decimal point for two"
    )


def _split_cells(lines: dict[int, str], delimiter: str) -> list[Row]:
    numbers = list(lines)
    texts = (line.strip() if delimiter == _SPACE else line for line in lines.values())
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row.of(numbers[reader.line_num - 1], cells) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"line {numbers[reader.line_num - 1]}: {error}") from None
    return [row for row in rows if row.cells or row.width == 1]  # That is a lone pair of quotes.


def _headings(
    lines: dict[int, str],
    comments: dict[int, str],
    delimiter: str,
    above: list[Row],
    first_line: int,
    width: int,
) -> list[Row]:
    """Return what may head the columns: the last comment, as NumPy writes it, or a row of text.

    Where spaces part the numbers, they may also be within a name, and the names must come out even.
    """
    headings = []
    if line := max((n for n, text in comments.items() if text and n < first_line), default=0):
        (row,) = _split_cells({line: comments[line]}, delimiter) or [Row(line, [], 0)]
        headings.append(row if row.width == width else _regrouped(line, comments[line], width))
    for row in above:
        text = lines[row.line].strip()
        words = _regrouped(row.line, text, width)
        if delimiter == _SPACE:
            headings.append(row if '"' in text else words)
        else:  # A heading may have another delimiter than the numbers.
            headings.append(words if row.width == 1 and words.width == width else row)
    return [row for row in headings if row.cells]


def _regrouped(line: int, text: str, width: int) -> Row:
    """Split a heading into `width` names, or one fewer as R writes it, or else leave it whole."""
    splits = [re.split(pattern, text) for pattern in _BETWEEN_NAMES]
    fitting = (names for count in (width, width - 1) for names in splits if len(names) == count)
    return Row.of(line, next(fitting, [text]))


def write_delimited(path: Path, columns: Sequence[tuple[str, Sequence[Any]]]) -> None:
    """Write headed columns, with every digit of each number. Missing numbers are empty cells."""
    heading, values = zip(*columns, strict=True)
    texts = (*heading, *(cell for cell in values[0] if isinstance(cell, str)))
    encoding = "utf-8" if all(map(str.isascii, texts)) else "utf-8-sig"  # Excel needs the mark.
    with io.TextIOWrapper(create(path), encoding, newline="") as file:
        writer = csv.writer(file, delimiter="\t" if path.suffix.lower() == ".tsv" else ",")
        writer.writerow(map(_spell, heading))
        writer.writerows(map(_spell, row) for row in zip(*values, strict=True))


def _spell(cell: Any) -> str:
    if isinstance(cell, str):  # An apostrophe keeps a spreadsheet from running it as a formula.
        return f"'{cell}" if cell.startswith(_FORMULA) else cell
    return repr(cell).strip("()") if cell == cell else ""
