"""Stretches of time, as people type them."""

import re

Span = tuple[float, float]

_TIME = r"(?:\d++:){0,2}(?:\d++(?:%s\d*+)?|\.\d++)(?:[eE][-+]?\d++)?"
# A comma is a decimal mark where something else separates the two times.
_SPANS = (
    re.compile(r"\s*+({0})(?:\s*+[-–;|]\s*+|\s++)({0})(?:[\s;|].*)?".format(_TIME % "[.,]")),
    re.compile(r"\s*+({0})\s*+,\s*+({0})\s*+(?:,(?!\d).*)?".format(_TIME % r"\.")),
)


def parse_span(text: str) -> Span:
    """Return the start and end in seconds of a span such as ``1.5-1.52`` or ``2:03-2:03.1``."""
    unquoted = re.sub(r'"(\d++),(\d++)"', r"\1.\2", text).replace('"', "")
    match = next(filter(None, (pattern.fullmatch(unquoted) for pattern in _SPANS)), None)
    if match is None:
        raise ValueError(f"{text.strip()[:80]!r} is not a start and an end, such as 1.5-1.52")
    start, stop = map(_seconds, match.groups())
    if stop <= start:
        raise ValueError(f"{text.strip()[:80]!r} must end after it starts")
    return start, stop


def _seconds(time: str) -> float:
    parts = reversed(time.replace(",", ".").split(":"))
    return sum(float(part) * 60**place for place, part in enumerate(parts))
