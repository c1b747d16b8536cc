"""Hum removal."""

from concurrent.futures import Executor
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pylops import Identity, LinearOperator
from scipy.ndimage import gaussian_filter1d

from lqopt import Component, Lq, Problem, ProximalBCD, SpectralBounds
from lqopt.arrays import Array
from lqopt.audio import mains
from lqopt.audio.chunks import Chunk, Patch, Recipe, Run, Tally, apply
from lqopt.audio.comb import Course, LineSpectra
from lqopt.audio.harmonics import EDGE, Harmonics
from lqopt.audio.recording import check_strength, checked_sound
from lqopt.audio.settings import DEHUM, DehumSettings
from lqopt.restoration import Effort, Restoration, check_effort

_LOWEST = 10.0  # Hertz.
_SOUGHT = (64, 2)  # The harmonics by which hum is sought.
_CROWD = 10  # The harmonics to either side that vouch for one.
_GUIDES = (8, 32, 128)  # The track is refined on ever more harmonics, as it gets exact enough.


class _Hum(NamedTuple):
    """A comb that has been followed: its amplitudes along the track, and their scores."""

    harmonics: Harmonics
    track: mains.Track
    amplitudes: Array
    scores: Array
    frequency: float


def dehum(
    x: ArrayLike,
    rate: float,
    *,
    frequency: float | None = None,
    strength: float = 1.0,
    effort: Effort = "normal",
    executor: Executor | None = None,
    out: Array | None = None,
) -> Restoration:
    """Find mains hum and subtract it, leaving the music at the same frequencies.

    Parameters
    ----------
    x, rate, strength, effort, executor, out
        As for `declip`.
    frequency : float, optional
        The fundamental of the interferer in hertz, to within 2 %. Whatever is steady at its
        harmonics is then removed, be it faint or a note. By default hum is sought near 50 and
        60 Hz. Either way it may drift.

    Returns
    -------
    Restoration
        As for `declip`. Its mask is true throughout the stretches that had hum.
    """
    check_effort(effort)
    check_strength(strength)
    sound, settings = checked_sound(x, rate), DEHUM.at(strength)
    if frequency is not None and not (
        isinstance(frequency, Real) and _LOWEST <= frequency < rate / 2
    ):
        raise ValueError(
            f"frequency must be from {_LOWEST:g} Hz to below {rate / 2:g} Hz, not {frequency!r}"
        )
    mend = partial(_mend, rate, frequency, settings, settings.rounds[effort])
    sizes = int(settings.chunk * rate), int(settings.context * rate)
    return apply(Recipe(mend, _notes, *sizes), sound, executor, out)


def _mend(
    rate: float, given: float | None, settings: DehumSettings, rounds: int, chunk: Chunk
) -> Patch | None:
    samples = chunk.samples
    if len(samples) < settings.briefest * rate or not samples.any():
        return None
    brevity = max(settings.note * rate / len(samples), 1)
    settings = settings._replace(evidence=brevity * settings.evidence)
    rest, longest, found = samples, Run(), []
    for _ in range(settings.sources if given is None else 1):
        hum = _find(rest, rate, given, settings, rounds)
        if hum is None or (given is None and _power(hum) < settings.audible * np.mean(samples**2)):
            break
        amplitudes, run = _demix(hum, settings, named=given is not None)
        if not amplitudes.any():
            break
        rest = rest - hum.harmonics.sound(amplitudes, hum.track.wander)
        longest = longest.longer(run)
        found.append((_power(hum), hum.frequency))
    if not found:
        return None
    return Patch(rest - samples, np.ones(len(samples), bool), longest, (max(found)[1],))


def _find(
    samples: Array, rate: float, given: float | None, settings: DehumSettings, rounds: int
) -> _Hum | None:
    """Return mains hum, or failing that whatever lies at a `given` frequency."""
    ranges = [(a, b) for a, b in settings.mains if given is None or a < given < b]
    spectra = LineSpectra(samples, rate, 2 * (given or 0))
    # Some hum is little more than one line, which the high harmonics of other combs may outvote.
    courses = [(spectra.course(*ends, most), *ends) for ends in ranges for most in _SOUGHT]
    for course, low, high in sorted(courses, key=lambda found: -found[0].evidence.sum()):
        hum = _is_mains(course, settings) and _followed(samples, rate, course, settings, rounds)
        if hum and low < hum.frequency < high and hum.scores.max() > 2 * settings.line_score:
            return hum
    if given is None:
        return None
    low, high = given * (1 - settings.tolerance), min(given * (1 + settings.tolerance), rate / 2)
    return _followed(samples, rate, spectra.course(low, high, _SOUGHT[0]), settings, rounds)


def _followed(
    samples: Array, rate: float, course: Course, settings: DehumSettings, rounds: int
) -> _Hum | None:
    """Turn a rough course of the fundamental into a track of its phase and loudness."""
    middle = float(course.frequencies.mean())
    harmonics = Harmonics(len(samples), rate, middle)
    if harmonics.knots < 3 * EDGE:
        return None
    count = int(np.clip(min(settings.highest, 0.499 * rate) // middle, 1, settings.harmonics))
    times = (np.arange(harmonics.knots) - 1) * harmonics.spacing
    offsets = np.interp(times, course.times, course.frequencies) - middle
    offsets = gaussian_filter1d(offsets, 1 / harmonics.spacing, mode="nearest")
    wander, gain = 2 * np.pi * harmonics.spacing * np.cumsum(offsets), np.ones(len(times))
    for guides in sorted({min(guides, count) for guides in _GUIDES}):
        amplitudes = harmonics.measure(samples, wander, guides)
        clear = np.flatnonzero(mains.scores(amplitudes, gain) > settings.line_score)
        # Hum that is switched on or off has low scores until its loudness is known.
        clear = np.union1d(clear, np.flatnonzero(course.evidence[:guides] > settings.evidence / 3))
        if clear.size:
            wander, gain = mains.refined_track(
                amplitudes[:, clear], clear + 1, mains.Track(wander, gain), rounds
            )
    amplitudes = harmonics.measure(samples, wander, count)
    drift = np.polyfit(times, wander, 1, w=gain + 1e-6)[0] / (2 * np.pi)
    track = mains.Track(wander, gain)
    return _Hum(harmonics, track, amplitudes, mains.scores(amplitudes, gain), middle + drift)


def _is_mains(course: Course, settings: DehumSettings) -> bool:
    """Tell hum from chance, from the lines of a loop, and from the harmonics of a held note."""
    offset = min(abs(course.frequencies.mean() - nominal) for nominal in (50, 60))
    for step in (1, 2) if offset < settings.nominal else (1,):  # A rectifier doubles the pitch.
        lines = np.vstack([course.evidence, course.rivals])[:, step - 1 :: step]
        orders = np.arange(1, lines.shape[1] + 1)
        # The fundamental may be enough alone. Of other lines it takes three that share no note.
        beside_note = orders[:, None] % np.arange(2, len(orders) + 3) > 0
        own, *rivals = (lines.clip(max=0.45 * settings.evidence) @ beside_note).min(axis=1)
        lone_rival = np.quantile(lines[1:, 0], 0.98)  # One bass note is none, but a loop is.
        for found, other in ((own, max(rivals)), (lines[0, 0], lone_rival)):
            if found > max(settings.evidence, settings.lead * other):
                return True
    return False


def _power(hum: _Hum) -> float:
    """Return the mean power of the clearest harmonics."""
    clear = hum.scores >= hum.scores.max() / 10
    means, _ = mains.steady_fit(hum.amplitudes[:, clear], hum.track.gain)
    return np.sum(abs(means) ** 2) * np.mean(hum.track.gain**2) / 2


def _demix(hum: _Hum, settings: DehumSettings, named: bool) -> tuple[Array, Run]:
    """Split the harmonics' amplitudes into hum, made of few smooth terms, and passing notes."""
    # A faint harmonic is believed if there are clear ones both below and above it.
    clear = np.convolve(hum.scores > 0.6 * settings.line_score, np.ones(_CROWD))
    among = np.minimum(clear[: 1 - _CROWD], clear[_CROWD - 1 :]) >= _CROWD / 4
    least = np.where(among | named, settings.buzz_score, settings.lone_score)
    present, amplitudes = np.flatnonzero(hum.scores > least), np.zeros_like(hum.amplitudes)
    if not present.size:
        return amplitudes, Run()
    observed, gain = hum.amplitudes[:, present], hum.track.gain
    root = np.sqrt(mains.steady_fit(observed, gain)[1].T)  # This makes the music's power 1.
    terms = 1 + int(len(gain) * hum.harmonics.spacing / settings.steady)
    basis = gain[:, None] * mains.smooth_basis(len(gain), terms)
    q, r = np.linalg.qr(root[..., None] * basis)  # [harmonic, knot, term]
    costs = np.full((len(present), terms), 2 * mains.TERM_COST)
    costs[:, 0] = 0
    smooth = Component(_Stacked(q), Lq(0, costs.ravel()), name="hum")
    notes = Component(Identity(root.size), Lq(1, 3.0), name="notes")
    problem = Problem(smooth + notes, (root * observed.T).ravel(), beta=1.0)
    result = ProximalBCD(continuation=None).solve(problem, niter=20, tol=0, warn=False)
    shares = result.coefficients["hum"].reshape(costs.shape).copy()
    shares /= 1 + (2 / hum.scores[present, None]) ** 2  # Part of a faint line is music.
    amplitudes[:, present] = basis @ (np.linalg.pinv(r) @ shares[..., None])[..., 0].T
    return amplitudes, Run(result.history["change"], result.conditions)


class _Stacked(LinearOperator):
    """A block-diagonal operator from a stack of real matrices with orthonormal columns."""

    spectral_bounds = SpectralBounds(1, 1, 0)

    def __init__(self, blocks: Array) -> None:
        self.blocks = blocks.astype(complex)
        count, rows, columns = blocks.shape
        super().__init__(dtype=np.dtype(complex), shape=(count * rows, count * columns))

    def _matvec(self, x: Array) -> Array:
        return (self.blocks @ x.reshape(len(self.blocks), -1, 1)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return (x.reshape(len(self.blocks), 1, -1) @ self.blocks).ravel()


def _notes(tally: Tally) -> list[str]:
    if not tally.findings:
        return ["no hum found", "try a higher strength, or give its frequency"]
    ends = dict.fromkeys(f"{pick(tally.findings):.2f}" for pick in (min, max))
    return [f"hum at {' to '.join(ends)} Hz"]
