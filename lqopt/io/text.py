"""Text files, in the encodings that editors and spreadsheets save."""

import codecs
from pathlib import Path

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_END_OF_FILE = "\x1a"  # As DOS programs write it.


def read_text(path: Path) -> str:
    """Return a file's text with plain newlines.

    Text that is not Unicode is taken as Windows-1252. Digits are the same in every code page.
    """
    data = path.read_bytes()
    marked = (encoding for mark, encoding in _MARKS.items() if data.startswith(mark))
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
    try:
        text = data.decode(next(marked, unmarked))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("this is not a text file")
    text = text.replace("\ufeff", "").rstrip(_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")
