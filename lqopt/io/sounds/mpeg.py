"""MP3: a row of frames, with ID3 tags around it.

libsndfile stops at the length in the Xing header, or else at one that it guesses from the first
frame's bit rate. That cuts joined files and variable rates short, so the frames are counted here.
"""

import mmap
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from lqopt.io.formats import id3_size
from lqopt.io.sounds.containers import Extra, Piece, Survey, reassemble, uncommon_tags

# Kilobits a second by the header's index, for (MPEG-1, layer III).
_LOW_RATES = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_KILOBITS = {
    (True, True): (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (True, False): (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (False, True): _LOW_RATES,
    (False, False): _LOW_RATES,
}
_HERTZ = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
RATES = {rate for rates in _HERTZ.values() for rate in rates}
_SYNC = re.compile(rb"\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd][\x10-\xef].", re.S)
_XING = struct.Struct(">4sIII")  # Its name, flags, and the counts of frames and bytes.
_BOTH_COUNTS = 3
_ROOMY_BIT_RATE = 0x90  # As an index in the header's third byte: a frame with room for the counts.
_SLACK_FRAMES = 3  # What a decoder takes off as the encoder's delay and padding.
_ID3_NAMES = {"TIT2": "title", "TPE1": "artist", "TALB": "album", "TDRC": "date", "TCON": "genre"}
_ID3_NAMES |= {"TRCK": "tracknumber", "TCOP": "copyright", "TSSE": "software", "COMM": "comment"}
_ID3_UTF8 = b"\x03"


class _Frame(NamedTuple):
    size: int
    samples: int
    side_end: int  # Where a Xing header would begin, or 0 in layer II, which has none.
    sound: tuple[int, bool]  # The rate, and whether it is mono.


def _frame(head: bytes) -> _Frame | None:
    if not _SYNC.match(head) or head[2] >> 2 & 3 == 3:
        return None
    version, third, mono = head[1] >> 3 & 3, head[1] >> 1 & 3 == 1, head[3] >> 6 == 3
    first, rate = version == 3, _HERTZ[version][head[2] >> 2 & 3]
    samples = 576 if third and not first else 1152
    size = 125 * samples * _KILOBITS[first, third][head[2] >> 4] // rate + (head[2] >> 1 & 1)
    side = (17 if mono else 32) if first else (9 if mono else 17)
    return _Frame(size, samples, (4 + side) * third, (rate, mono))


def _frames(data: mmap.mmap, position: int) -> Iterator[tuple[int, _Frame]]:
    """Yield each whole frame. After anything else, it takes two in a row to be believed."""
    in_step = False
    while position < len(data):
        frame = _frame(data[position : position + 4])
        end = position + frame.size if frame else 0
        if frame and end <= len(data) and (in_step or _frame(data[end : end + 4])):
            yield position, frame
            position, in_step = end, True
            continue
        skip = id3_size(data[position : position + 10]) or 1
        found = _SYNC.search(data, position + skip)
        position, in_step = found.start() if found else len(data), False


def survey_mpeg(file: BinaryIO) -> Survey:
    """Return the tags, and the frames alone under a header that counts them truly."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        tag = data[: id3_size(data[:10])]
        runs, count, first = _runs(data, len(tag))
        leader, trailer = data[runs[0].start : runs[0].start + first.size], data[runs[-1].stop :]
    survey = Survey(least_frames=(count - 1 - _SLACK_FRAMES) * first.samples)
    if tag:
        survey.extras.append(Extra(_label(tag), "MP3", tag, "tags"))
    if re.search(rb"TAG.{125}\Z|APETAGEX", trailer, re.S):
        survey.extras.append(Extra("the ID3v1 or APE tag", "MP3", trailer))
    if len(runs) > 1:
        survey.doubts.append("skips damage or a join between its MPEG frames")
    if first.side_end:
        leader, runs = _counting_frame(leader, first, runs, count)
        survey.mended = [tag, leader, *runs]
    return survey


def _runs(data: mmap.mmap, start: int) -> tuple[list[range], int, _Frame]:
    """Return the unbroken runs of frames, how many frames they hold, and the first."""
    runs: list[range] = []
    count, first = 0, None
    for position, frame in _frames(data, start):
        first = first or frame
        if frame.sound != first.sound:
            raise ValueError("its sample rate or channels change part of the way through")
        joins = runs and runs[-1].stop == position
        runs.append(range(runs.pop().start if joins else position, position + frame.size))
        count += 1
    if first is None:
        raise ValueError("this MP3 file is truncated or damaged (it holds no frames of sound)")
    return runs, count, first


def _counting_frame(
    leader: bytes, first: _Frame, runs: list[range], count: int
) -> tuple[bytes, list[range]]:
    """Return a first frame that states the true counts, and the runs that follow it."""
    start, end = first.side_end, first.side_end + _XING.size
    name, flags, promised, _ = _XING.unpack(leader.ljust(end, b"\0")[start:end])
    if name in (b"Xing", b"Info"):
        runs, count = [runs[0][first.size :], *runs[1:]], count - 1
        if flags & 1 and promised > count + 1:
            raise ValueError(
                f"the file is truncated: it holds {count} of the {promised} frames that its "
                "header promises"
            )
    # A header that has both counts is kept for what follows them: the encoder's delay and padding.
    if name not in (b"Xing", b"Info") or flags & _BOTH_COUNTS != _BOTH_COUNTS:
        head = bytes([0xFF, leader[1] | 1, _ROOMY_BIT_RATE | leader[2] & 0x0C, leader[3]])
        leader, flags = head.ljust((_frame(head) or first).size, b"\0"), _BOTH_COUNTS
    counts = _XING.pack(b"Xing", flags, count, (len(leader) + sum(map(len, runs))) % 2**32)
    return leader[:start] + counts + leader[end:], runs


def _label(tag: bytes) -> str:
    """Name what an ID3v2 tag holds beyond the common tags."""
    version, flags = tag[3], tag[5]
    if version < 3 or flags:
        return "the further ID3 tags, if any"
    names, position = [], 10
    while re.fullmatch(rb"[A-Z\d]{4}", name := tag[position : position + 4]):
        names.append("date" if name == b"TYER" else _ID3_NAMES.get(name.decode(), name.decode()))
        digits = reversed(tag[position + 4 : position + 8])
        position += 10 + sum(byte << (11 - version) * place for place, byte in enumerate(digits))
    return uncommon_tags("APIC (cover art)" if name == "APIC" else name for name in names)


def add_tags(path: Path, extras: Sequence[Extra], tags: dict[str, str]) -> None:
    """Put `tags` and `extras` around a finished file. libsndfile would garble accents in them."""
    frames = b""
    for name, tag in _ID3_NAMES.items():
        if tag in tags:
            data = _ID3_UTF8 + b"XXX\0" * (name == "COMM") + tags[tag].encode()  # No language.
            frames += name.encode() + _seven_bit(len(data)) + bytes(2) + data
    before: list[Piece] = [b"ID3\x04\0\0" + _seven_bit(len(frames)) + frames] if frames else []
    before += [extra.data for extra in extras if extra.role == "tags"]
    after = [extra.data for extra in extras if extra.role != "tags"]
    if before or after:
        reassemble(path, [*before, range(path.stat().st_size), *after])


def _seven_bit(size: int) -> bytes:
    return bytes(size >> shift & 0x7F for shift in (21, 14, 7, 0))
