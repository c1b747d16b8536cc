"""What a walk through a sound file's container finds, which libsndfile would pass over in silence.

libsndfile believes any length that a header states, and reads a truncated file as a shorter
recording. It knows ten tags, and nothing of speakers, cover art, markers or broadcast metadata.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lqopt.io.atomic import create
from lqopt.io.sounds.speakers import Speakers

Piece = bytes | range  # New bytes, or positions in an existing file.

_COPY_BYTES = 1 << 20
_COMMON_TAGS = {"title", "copyright", "software", "artist", "comment", "date", "album", "license"}
_COMMON_TAGS |= {"tracknumber", "genre"}


class Extra(NamedTuple):
    """Something beside the sound, with its bytes as a `container` of one kind has them.

    `label` names what any other container loses. `role` is "tags" or "speakers" if the bytes state
    those, and so stand in for what would be written anyway.
    """

    label: str
    container: str = ""
    data: bytes = b""
    role: str = ""


@dataclass
class Survey:
    """The findings of a walk.

    `mended` are the pieces of a file that libsndfile reads rightly, if it would misread this one.
    `least_frames` is how many frames it must decode, if its own count cannot be trusted.
    """

    extras: list[Extra] = field(default_factory=list)
    tags: dict[str, str] = field(default_factory=dict)
    speakers: Speakers | None = None
    doubts: list[str] = field(default_factory=list)
    mended: list[Piece] = field(default_factory=list)
    least_frames: int | None = None


def uncommon_tags(names: Iterable[str]) -> str:
    """Return a label for those of the tags that do not pass from one format to another."""
    further = set(names) - _COMMON_TAGS
    return f"the tags {', '.join(sorted(further))}" if further else ""


def decode_tag(data: bytes) -> str:
    """Return the text of a tag whose encoding the format leaves open."""
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def assemble(source: Path, pieces: Sequence[Piece], target: Path) -> None:
    """Write a new file from `pieces`."""
    with source.open("rb") as old, create(target) as new:
        for piece in pieces:
            if isinstance(piece, bytes):
                new.write(piece)
                continue
            old.seek(piece.start)
            for start in piece[::_COPY_BYTES]:
                new.write(old.read(min(_COPY_BYTES, piece.stop - start)))


def reassemble(path: Path, pieces: Sequence[Piece]) -> None:
    """Write a draft again from `pieces` of itself."""
    plain = path.replace(path.with_name(".plain"))
    assemble(plain, pieces, path)
    plain.unlink()
