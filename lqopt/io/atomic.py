"""Files that appear whole or not at all."""

import io
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

from lqopt.io.formats import FIGURES, format_to_write


class _WithoutDescriptor(io.BufferedRandom):
    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def create(path: Path) -> BinaryIO:
    """Open a new file, all of whose writes are checked. Every writer gets its file from here.

    Given a name or a descriptor, Pillow, NumPy and libsndfile write from C, and each overlooks a
    last write that a full disk cuts short. This file hides its descriptor from them.
    """
    return _WithoutDescriptor(io.FileIO(path, "w+"))


def save_figure(path: Path, figure: Any) -> None:
    """Write a Matplotlib figure in the format that the suffix names."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format=format_to_write(path, FIGURES))
    with create(path) as file:
        file.write(drawn.getbuffer())


class Staging:
    """Hidden folders beside the destinations, where files are written before they are published.

    Any process may write the files. Leaving the block removes all that was not published, even if
    the writer was killed, and a writer that outlives the block has nowhere left to write.
    """

    def __init__(self, *, replace: bool) -> None:
        self._replace = replace
        self._folders: list[Path] = []
        self._moves: list[tuple[Path, Path]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.discard()

    def reserve(self, destination: Path) -> Path:
        """Return where to write `destination`, in a folder that may also take scratch files."""
        target = destination.resolve()  # A symbolic link stays one.
        folder = target.parent / f".lqopt-{uuid.uuid4().hex[:12]}"
        self._folders.append(folder)
        try:
            folder.mkdir()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(destination.parent)) from None
        draft = folder / destination.name
        self._moves.append((draft, target))
        return draft

    def publish(self) -> None:
        """Move the files into place. The first reserved goes last, and so vouches for the rest."""
        for draft, _ in self._moves:
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        for draft, target in reversed(self._moves):
            if not self._replace:
                refuse_existing(target)
            elif target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
            _flush_folder(target.parent)

    def discard(self) -> None:
        """Remove the hidden folders with all that is left in them."""
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)


def _flush_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, on the systems that can open and flush a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def refuse_existing(path: Path) -> None:
    """Raise a FileExistsError if writing `path` would replace something."""
    if path.exists():
        raise FileExistsError(f"{path} exists already; --force replaces it")
