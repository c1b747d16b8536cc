"""Which speaker each channel is for. Each format has its own order, and way to say so."""

import struct

# For each channel, its speaker's bit in the channel mask of WAV, or 0 if it has no speaker.
Speakers = tuple[int, ...]

_NAMES = "L R C LFE BL BR LC RC BC SL SR"
_BITS = {name: 1 << place for place, name in enumerate(_NAMES.split())}
_MASK_BITS = 18


def _spelled(names: str) -> Speakers:
    return tuple(_BITS[name] for name in names.split())


def _by_count(*layouts: str) -> dict[int, Speakers]:
    return {len(speakers): speakers for speakers in map(_spelled, layouts)}


_FEW = ("C", "L R", "L R BL BR")
FLAC = _by_count(
    *_FEW,
    "L R C",
    "L R C SL SR",
    "L R C LFE SL SR",
    "L R C LFE BC SL SR",
    "L R C LFE BL BR SL SR",
)
VORBIS = _by_count(
    *_FEW,
    "L C R",
    "L C R BL BR",
    "L C R BL BR LFE",
    "L C R SL SR BC LFE",
    "L C R SL SR BL BR LFE",
)
# The commoner of Core Audio's named layouts, which CAF and AIFF use. Programs disagree on 7.1.
_CORE_AUDIO = {
    100: "C",
    101: "L R",
    108: "L R BL BR",
    113: "L R C",
    114: "C L R",
    115: "L R C BC",
    116: "C L R BC",
    117: "L R C BL BR",
    118: "L R BL BR C",
    119: "L C R BL BR",
    120: "C L R BL BR",
    121: "L R C LFE BL BR",
    122: "L R BL BR C LFE",
    123: "L C R BL BR LFE",
    124: "C L R BL BR LFE",
}
_CORE_HEAD = struct.Struct(">III")  # A layout's tag, a channel mask, and a count of descriptions.
_BY_DESCRIPTIONS, _BY_MASK = 0, 1 << 16
_DESCRIPTION_BYTES = 20


def from_mask(mask: int) -> Speakers:
    """Return the speakers of a channel mask, in the order of their channels."""
    return tuple(1 << place for place in range(_MASK_BITS) if mask >> place & 1)


def for_channels(speakers: Speakers | None, count: int) -> Speakers | None:
    """Give each of `count` channels a speaker or none. Plain mono and stereo need no layout."""
    if speakers is None:
        return None
    fitted = (*speakers, *(0,) * count)[:count]
    return None if count <= 2 and fitted == FLAC[count] else fitted


def from_core_audio(chunk: bytes) -> Speakers | None:
    """Return the speakers in a ``chan`` chunk, if WAV has names for them all."""
    tag, mask, _ = _CORE_HEAD.unpack_from(chunk.ljust(_CORE_HEAD.size, b"\xff"))
    if tag == _BY_MASK:
        return from_mask(mask)
    if tag != _BY_DESCRIPTIONS:
        return _spelled(_CORE_AUDIO.get(tag >> 16, "")) or None
    places = range(_CORE_HEAD.size, len(chunk), _DESCRIPTION_BYTES)
    labels = [int.from_bytes(chunk[place : place + 4]) for place in places]
    known = len(set(labels)) == len(labels) and all(1 <= label <= _MASK_BITS for label in labels)
    return tuple(1 << label - 1 for label in labels) if known else None


def to_core_audio(speakers: Speakers) -> bytes:
    """Return the contents of a ``chan`` chunk, for channels in the order of a mask."""
    return _CORE_HEAD.pack(_BY_MASK, sum(speakers), 0)


def mask_order(speakers: Speakers) -> list[int]:
    """Return the channels in the order that a channel mask implies."""
    return sorted(range(len(speakers)), key=lambda i: speakers[i] or 1 << _MASK_BITS)


def vorbis_order(speakers: Speakers) -> list[int] | None:
    """Return the channels in the order of Vorbis and Opus, if those have the same speakers."""
    wanted = VORBIS.get(len(speakers), ())
    to_back = {_BITS["SL"]: _BITS["BL"], _BITS["SR"]: _BITS["BR"]}  # One pair has either name.
    for named in (speakers, tuple(to_back.get(speaker, speaker) for speaker in speakers)):
        if sorted(named) == sorted(wanted):
            return [named.index(speaker) for speaker in wanted]
    return None
