"""The containers of Xiph.Org: FLAC's blocks and Ogg's pages, which share a form of tags."""

import io
import os
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from lqopt.io.formats import id3_size
from lqopt.io.sounds import speakers
from lqopt.io.sounds.containers import Extra, Survey, reassemble, uncommon_tags
from lqopt.io.sounds.speakers import Speakers

_FLAC, _LAST_BLOCK = b"fLaC", 128
_DESCRIPTION, _TAGS = 0, 4
_BLOCKS = {2: "the application data", 5: "the cue sheet", 6: "the cover art"}
_MASK_TAG = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK"
_PAGE = struct.Struct("<4sxBq12xB")
_FIRST_PAGE, _LAST_PAGE = 2, 4
_OGG_TAGS = (b"\x03vorbis", b"OpusTags")
# The first packet of a stream whose channels are speakers in the order of Vorbis, and their count.
_ORDERED = re.compile(rb"\x01vorbis.{4}(.)|OpusHead.(.).{8}[\0\x01]", re.S)


def survey_flac(file: BinaryIO) -> Survey:
    """Return the blocks that libsndfile would leave behind, and the speakers."""
    survey = Survey()
    if start := id3_size(file.read(10)):
        survey.extras.append(Extra("the ID3 tag"))
    file.seek(start + len(_FLAC))
    for kind, data in _blocks(file):
        if kind == _DESCRIPTION:
            survey.speakers = speakers.FLAC[(int.from_bytes(data[12:13]) >> 1 & 7) + 1]
        elif kind == _TAGS:
            _, comments = _split_comments(data)
            survey.extras.append(Extra(_label(comments), "FLAC", bytes([kind]) + data, "tags"))
            for comment in comments:
                if mask := re.fullmatch(_MASK_TAG + rb"=0x([\da-f]+)", comment, re.I):
                    survey.speakers = speakers.from_mask(int(mask[1], 16))
        elif kind in _BLOCKS:
            survey.extras.append(Extra(_BLOCKS[kind], "FLAC", bytes([kind]) + data))
    return survey


def _blocks(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Yield the kind and contents of FLAC's blocks of metadata, up to the sound."""
    last = False
    while not last and (head := file.read(4)):
        last = head[0] >= _LAST_BLOCK
        yield head[0] % _LAST_BLOCK, file.read(int.from_bytes(head[1:]))


def add_blocks(path: Path, extras: Sequence[Extra], layout: Speakers | None) -> None:
    """Put `extras` into a finished FLAC file, and a tag for speakers that it does not imply."""
    with path.open("rb") as file:
        file.seek(len(_FLAC))
        written = dict(_blocks(file))
        sound = range(file.tell(), path.stat().st_size)
    blocks = [(extra.data[0], extra.data[1:]) for extra in extras]
    unusual = layout is not None and layout != speakers.FLAC[len(layout)]
    if not blocks and not unusual:
        return
    if _TAGS not in dict(blocks):
        encoder, comments = _split_comments(written.get(_TAGS, b""))
        comments += [b"%s=0x%04X" % (_MASK_TAG, sum(layout or ()))] * unusual
        blocks.insert(0, (_TAGS, _join_comments(encoder, comments)))
    blocks.insert(0, (_DESCRIPTION, written[_DESCRIPTION]))
    blocks[-1] = (blocks[-1][0] + _LAST_BLOCK, blocks[-1][1])
    spelled = (bytes([kind]) + len(data).to_bytes(3) + data for kind, data in blocks)
    reassemble(path, [_FLAC, *spelled, sound])


def survey_ogg(file: BinaryIO) -> Survey:
    """Raise unless the file is one whole stream, and return its speakers and further tags."""
    position = streams = flags = 0
    first, headers = b"", []
    while len(head := file.read(_PAGE.size)) == _PAGE.size and head.startswith(b"OggS"):
        _, flags, frames_so_far, segments = _PAGE.unpack(head)
        size = sum(file.read(segments))
        if flags & _FIRST_PAGE:
            streams, first = streams + 1, file.read(size)
        elif frames_so_far <= 0:
            headers.append(file.read(size))
        position = file.seek(position + _PAGE.size + segments + size)
    if position > file.seek(0, os.SEEK_END) or not flags & _LAST_PAGE:
        raise ValueError("the file is truncated or damaged: its Ogg stream has no end")
    if streams > 1:
        raise ValueError(f"this Ogg file holds {streams} streams; save each as a file of its own")
    survey, packets = Survey(), b"".join(headers)
    if ordered := _ORDERED.match(first):
        survey.speakers = speakers.VORBIS.get(ord(ordered[1] or ordered[2]))
    else:
        survey.speakers = ()
    for signature in filter(packets.startswith, _OGG_TAGS):
        survey.extras.append(Extra(_label(_split_comments(packets.removeprefix(signature))[1])))
    return survey


def _split_comments(data: bytes) -> tuple[bytes, list[bytes]]:
    """Return the name of the encoder, and each ``NAME=value``."""
    stream = io.BytesIO(data)

    def number() -> int:
        return min(int.from_bytes(stream.read(4), "little"), len(data))

    encoder = stream.read(number())
    return encoder, list(filter(None, [stream.read(number()) for _ in range(number())]))


def _join_comments(encoder: bytes, comments: list[bytes]) -> bytes:
    first, *others = (len(text).to_bytes(4, "little") + text for text in (encoder, *comments))
    return b"".join([first, len(comments).to_bytes(4, "little"), *others])


def _label(comments: list[bytes]) -> str:
    names = {comment.partition(b"=")[0].upper() for comment in comments} - {b"ENCODER", _MASK_TAG}
    return uncommon_tags(name.decode(errors="replace").lower() for name in names)
