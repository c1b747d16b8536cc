"""Short-time Fourier analysis, shrinkage by neighbourhood energy and synthesis, in one pass.

Two real frames go through each complex transform. A ring holds the latest spectra until the
neighbours that follow them are known.
"""

from typing import Any, NamedTuple

from llvmlite import ir

from lqopt.accelerators.fourier import Tables, fft
from lqopt.accelerators.jit import kernel
from lqopt.accelerators.lanes import (
    LANES,
    aligned_zeros,
    intrinsic,
    load,
    routine,
    scalars,
    splat,
    store,
    total,
    vectors,
    where_positive,
)
from lqopt.arrays import Array


class Rule(NamedTuple):
    """A frame and its shrinkage, in single precision. Arrays by frequency end in `LANES` zeros."""

    taper: Array  # Scaled so that analysis and synthesis together change nothing.
    hop: int
    gains: Array  # From each frequency's squared magnitude here to that of its coefficient.
    sigma: Array  # The weight of each frequency.
    times: Array  # The neighbourhood.
    bins: Array


class Workspace(NamedTuple):
    """The memory of one thread."""

    frames: Array
    transforms: Array
    scratch: Array
    spectra: Array
    energies: Array
    padded: Array


def workspace(rule: Rule) -> Workspace:
    """Return memory for `shrink_frames`."""
    lag, rows = (len(rule.times) + 1) // 4, len(rule.taper) // LANES
    return Workspace(
        frames=aligned_zeros(2, rows + 1),
        transforms=aligned_zeros(2, rows + 1),
        scratch=aligned_zeros(3, LANES),
        spectra=aligned_zeros(lag + 1, 2, 2, rows // 2 + 1),
        energies=aligned_zeros(4 * lag + 2, rows // 2 + 1),
        padded=aligned_zeros(rows // 2 + 2 + len(rule.bins) // LANES),
    )


@intrinsic
def _reversed(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        picks = ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(range(LANES))[::-1])
        return builder.shuffle_vector(args[0], args[0], picks)

    return value(value), emit


@routine
def _cut(signal: Array, start: int, taper: Array, frame: Array) -> None:
    """Fill `frame` with the tapered samples from `start` on, or zeros outside the signal."""
    if 0 <= start <= len(signal) - len(taper):
        for i in range(0, len(taper), LANES):
            store(frame, i, load(signal, start + i) * load(taper, i))
    else:
        for i in range(len(taper)):
            scalars(frame)[i] = signal[start + i] * taper[i] if 0 <= start + i < len(signal) else 0


@routine
def _add(signal: Array, start: int, taper: Array, frame: Array) -> None:
    """Add the adjoint of `_cut` to `signal`, which holds the whole frame."""
    for i in range(0, len(taper), LANES):
        store(signal, start + i, load(signal, start + i) + load(frame, i) * load(taper, i))


@routine
def _separate(re: Array, im: Array, size: int, pair: Array) -> None:
    """Put in `pair` twice the spectra of the real and of the imaginary frame."""
    scalars(re)[size], scalars(im)[size] = scalars(re)[0], scalars(im)[0]
    ar, ai, br, bi = pair[0, 0], pair[0, 1], pair[1, 0], pair[1, 1]
    for k in range(0, size // 2 + 1, LANES):
        mirror = size - k - LANES + 1
        x, y = load(re, k), load(im, k)
        u, v = _reversed(load(re, mirror)), _reversed(load(im, mirror))
        store(ar, k, x + u)
        store(ai, k, y - v)
        store(br, k, y + v)
        store(bi, k, u - x)


@routine
def _join(pair: Array, size: int, re: Array, im: Array) -> None:
    """Undo `_separate`, but for the factor. What lies past the middle is written over."""
    for k in range(size // 2, -1, -LANES):
        mirror = size - k - LANES + 1
        ar, ai = load(pair[0, 0], k), load(pair[0, 1], k)
        br, bi = load(pair[1, 0], k), load(pair[1, 1], k)
        store(re, k, ar - bi)
        store(im, k, ai + br)
        store(re, mirror, _reversed(ar + bi))
        store(im, mirror, _reversed(br - ai))


@routine
def _pool(spectrum: Array, rule: Rule, padded: Array, out: Array) -> None:
    """Put in `out` the energy of `spectrum`, averaged over neighbouring frequencies."""
    bins, side = scalars(rule.bins), len(rule.bins) // 2
    for k in range(0, out.size, LANES):
        re, im = load(spectrum[0], k), load(spectrum[1], k)
        store(padded, k + side, (re * re + im * im) * load(rule.gains, k))
    for k in range(0, out.size, LANES):
        mean = splat(0)
        for j in range(len(rule.bins)):
            mean += bins[j] * load(padded, k + j)
        store(out, k, mean)


@routine
def _shrink(
    spectrum: Array, rule: Rule, energies: Array, oldest: int, limit: float
) -> tuple[float, float]:
    """Shrink `spectrum`, whose neighbours begin at `oldest`. Return its penalty and energy."""
    times, size = scalars(rule.times), energies[0].size
    penalty, kept = splat(0), splat(0)
    for k in range(0, size, LANES):
        mean, place = splat(1e-36), oldest * size
        for j in range(len(rule.times)):
            mean += times[j] * load(energies, place + k)
            place = place + size if place + size < energies.size else 0
        sigma = load(rule.sigma, k)
        factor = 1 - limit * sigma / mean
        factor = where_positive(factor, factor)
        re, im = factor * load(spectrum[0], k), factor * load(spectrum[1], k)
        store(spectrum[0], k, re)
        store(spectrum[1], k, im)
        energy = (re * re + im * im) * load(rule.gains, k)
        penalty += where_positive(energy, sigma)
        kept += energy
    return total(penalty), total(kept)


@kernel
def shrink_frames(
    signal: Array,
    first: int,
    pairs: int,
    rule: Rule,
    limit: float,
    plan: Tables,
    work: Workspace,
    out: Array,
) -> tuple[float, float]:
    """Add to `out` the shrunk frames from sample `first` on; return their penalty and energy.

    `out` begins at that sample. A coefficient is multiplied by max(0, 1 − limit·σ/E), where E is
    the energy of its neighbourhood.
    """
    size, lag, ring = len(rule.taper), len(work.spectra) - 1, len(work.energies)
    frames, transforms = work.frames, work.transforms
    re, im = vectors(frames[0]), vectors(frames[1])
    out_re, out_im = vectors(transforms[0]), vectors(transforms[1])
    penalty = energy = 0.0
    for ahead in range(-lag, pairs + lag):
        pair = work.spectra[ahead % (lag + 1)]
        for i in range(2):
            _cut(signal, first + (2 * ahead + i) * rule.hop, rule.taper, frames[i])
        fft(re, im, out_re, out_im, plan, work.scratch)
        _separate(transforms[0], transforms[1], size, pair)
        for i in range(2):
            _pool(pair[i], rule, work.padded, work.energies[(2 * ahead + i) % ring])
        if ahead < lag:
            continue
        t, pair = 2 * (ahead - lag), work.spectra[(ahead - lag) % (lag + 1)]
        for i in range(2):
            oldest = (t + i - len(rule.times) // 2) % ring
            value, kept = _shrink(pair[i], rule, work.energies, oldest, limit)
            penalty, energy = penalty + value, energy + kept
        _join(pair, size, frames[0], frames[1])
        fft(im, re, out_im, out_re, plan, work.scratch)
        for i in range(2):
            _add(out, (t + i) * rule.hop, rule.taper, transforms[i])
    return penalty, energy
