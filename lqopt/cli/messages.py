"""What the command line prints: results on standard output, all else on standard error."""

import errno
import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class UsageError(Exception):
    """The arguments make no sense, whatever the files hold."""


def say(message: str) -> None:
    """Print a result. A reader that has gone, as `head` does, stops no work."""
    try:
        _print(message, sys.stdout)
    except BrokenPipeError:
        sys.stdout = None


def complain(message: str) -> None:
    """Print a failure or a warning."""
    _print(f"lqopt: {message}", sys.stderr)


def _print(message: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    line = " ".join(message.splitlines()).encode(encoding, "backslashreplace").decode(encoding)
    print(line, file=stream, flush=True)


def show_warning(message: Warning | str, *details: object, **more: object) -> None:
    """Stand in for `warnings.showwarning`, without the source line."""
    complain(f"warning: {message}")


def describe(error: Exception) -> str:
    """Return the cause of an error in a user's terms."""
    if isinstance(error, OSError) and error.errno in _FULL:
        return f"cannot write the output: {error.strerror}"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"not enough memory ({error})" if str(error) else "not enough memory"
    if isinstance(error, BrokenExecutor):
        return "a worker died, perhaps for lack of memory; --skip-existing resumes the batch"
    if isinstance(error, CancelledError):
        return f"{error}; --skip-existing resumes a batch"
    if isinstance(error, UsageError | ValueError | OSError):
        return str(error)
    return f"{type(error).__name__}: {error}"


@contextmanager
def blaming(role: str, path: Path | None) -> Iterator[None]:
    """Name a second file, such as the mask, in any error that it causes."""
    try:
        yield
    except (ValueError, OSError) as error:
        if getattr(error, "errno", None) in _FULL:
            raise
        cause = getattr(error, "strerror", None) or error
        raise ValueError(f"{role} {path.name}: {cause}" if path else f"{role}: {cause}") from error
