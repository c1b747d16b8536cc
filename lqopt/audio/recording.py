"""The checks that a recording passes on its way in, and how integer samples get out again."""

import math
import warnings
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array
from lqopt.audio.memory import blocks

_RATES = (1_000, 768_000)  # Anything else is a mistake, such as kilohertz or swapped arguments.
_USUAL_CHANNELS = 8  # More than this, and more than there are samples: the array is transposed.


def checked_sound(x: ArrayLike, rate: Any, ignored: Array | None = None) -> Array:
    """Return `x` as an array, without copying it. It must be finite wherever not `ignored`."""
    sound = as_sound(x)
    if not (isinstance(rate, Real) and _RATES[0] <= float(rate) <= _RATES[1]):
        raise ValueError(f"rate must be in hertz, from {_RATES[0]} to {_RATES[1]}, not {rate!r}")
    if sound.dtype.kind == "f":
        _require_finite(columns(sound), ignored)
    return sound


def check_strength(strength: Any) -> None:
    """Raise a ValueError unless `strength` is a positive number."""
    if not (isinstance(strength, Real) and 0 < float(strength) < math.inf):
        raise ValueError(f"strength must be a positive number, not {strength!r}")


def as_sound(x: ArrayLike) -> Array:
    """Return `x` as an array of real samples with shape (N,) or (N, C)."""
    if np.ma.is_masked(x):
        raise ValueError("the recording has masked entries; give inpaint its data and its mask")
    sound = x if isinstance(x, np.memmap) else np.asarray(x)
    if sound.dtype.kind not in "iuf":
        raise TypeError(f"a recording must hold real numbers, not {sound.dtype}")
    if sound.ndim not in (1, 2):
        raise ValueError(f"a recording must have shape (N,) or (N, C), not {sound.shape}")
    if sound.size == 0:
        raise ValueError(f"the recording is empty: it has shape {sound.shape}")
    if sound.ndim == 2 and sound.shape[1] > max(len(sound), _USUAL_CHANNELS):
        raise ValueError(
            f"the recording has shape {sound.shape}, with more channels than samples; "
            "time must be the first axis, so transpose it"
        )
    return sound


def checked_out(out: Array | None, sound: Array) -> Array:
    """Return the array that takes the result."""
    if out is None:
        return np.empty(sound.shape, sound.dtype)
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be an array, not {type(out).__name__}")
    if (out.shape, out.dtype) != (sound.shape, sound.dtype):
        raise ValueError(
            f"out must be {sound.dtype} of shape {sound.shape}, like the recording, "
            f"not {out.dtype} of shape {out.shape}"
        )
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    if np.may_share_memory(out, sound):
        raise ValueError("out must not overlap the recording")
    return out


def columns(array: Array) -> Array:
    """Return a view with a channel axis."""
    return array[:, None] if array.ndim == 1 else array


def silence(dtype: np.dtype) -> float:
    """Return the value of silence, which for unsigned samples is the middle of their range."""
    return 2.0 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" else 0.0


def centred(samples: Array) -> Array:
    """Return a copy in double precision, with silence at zero."""
    values = np.array(samples, np.float64)
    if samples.dtype.kind == "u":
        values -= silence(samples.dtype)
    return values


def store_integers(restored: Array, mask: Array, sound: Array, out: Array) -> list[str]:
    """Round `restored` into `out`, turned down if it does not fit. Return a note that says so."""
    zero, limits = silence(out.dtype), np.iinfo(out.dtype)
    # The largest 64-bit integer is not a float.
    top, bottom = math.floor(np.nextafter(limits.max + 1.0 - zero, 0)), limits.min - zero
    overshoot = 1.0
    for block in blocks(restored, mask):
        replaced = np.rint(restored[block][mask[block]] - np.float64(zero))
        overshoot = max(overshoot, replaced.max(initial=0) / top, replaced.min(initial=0) / bottom)
    for block in blocks(restored, mask, sound, out):
        scaled = np.rint((restored[block] - np.float64(zero)) / overshoot).clip(bottom, top) + zero
        rounded = scaled.clip(max=np.nextafter(limits.max + 1.0, 0)).astype(out.dtype)
        out[block] = rounded if overshoot > 1 else np.where(mask[block], rounded, sound[block])
    if overshoot == 1:
        return []
    note = f"turned down by {20 * math.log10(overshoot):.3g} dB so that the peaks fit {out.dtype}"
    warnings.warn(f"{note}; give floats to keep the gain", stacklevel=4)
    return [note]


def _require_finite(sound: Array, ignored: Array | None) -> None:
    for block in blocks(sound, *([] if ignored is None else [ignored])):
        valid = np.isfinite(sound[block])
        if ignored is not None:
            valid |= ignored[block] != 0
        if not valid.all():
            sample, channel = np.argwhere(~valid)[0]
            kind = "NaN" if np.isnan(sound[block][sample, channel]) else "infinity"
            where = f" of channel {channel + 1}" if sound.shape[1] > 1 else ""
            raise ValueError(f"the recording holds {kind} at sample {block.start + sample}{where}")
