"""The settings of each repair. Times are in seconds, and frequencies in hertz."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Stage(NamedTuple):
    """One run of the solver, whose threshold falls geometrically from `first` to `last`.

    If it is `informed`, the frequencies that are strong in the estimate so far get lower ones.
    `barrier` is the weight of a `LogBarrier` on damage that has a sign.
    """

    iterations: int
    first: float
    last: float
    momentum: float
    feedback: float = 0.0
    informed: bool = False
    barrier: float = 0.0


class DeclipSettings(NamedTuple):
    """What `declip` takes for clipping, and how it rebuilds the peaks."""

    chunk: float = 10.0
    context: float = 0.4
    #: A level is constant within a block, and is sought in stretches down to the shortest.
    block: float = 0.05
    shortest: float = 0.5
    #: How many times denser than the values below it a pile must be: on one exact value, where the
    #: crest of a sine reaches 2.4; smeared, on one side; and smeared, at one level on both sides.
    exact_ratio: float = 2.75
    lone_ratio: float = 6.0
    paired_ratio: float = 1.5
    #: A smeared pile or a curve must rest on this many peaks, whose widths vary by this share of
    #: their mean.
    peaks: int = 5
    width_variation: float = 0.3
    #: Samples are trusted from this many times the overshoot below the level, and always from
    #: this share of it.
    margin: float = 3.5
    widest_margin: float = 0.2
    #: The corners of the high-pass filters that are tried, to level a tilted plateau.
    corners: Sequence[float] = (2, 4, 7, 10, 14, 20, 28, 40)
    #: A saturation curve must raise the log-likelihood by this much a sample, and the peaks by
    #: this factor.
    curve_evidence: float = 0.02
    curve_expansion: float = 1.2
    #: Where its inverse is steeper than this, samples count as clipped: below a hard limit, and
    #: without one.
    steepest_knee: float = 4.0
    steepest_curve: float = 100.0
    #: From speech and drums to held notes.
    windows: Sequence[float] = (0.023, 0.046, 0.093, 0.186)
    #: Thresholds are relative to the level. Momentum raises the peaks; feedback sharpens them.
    stages: Mapping[str, Sequence[Stage]] = {
        "fast": [Stage(24, 5, 0.2, 0.88), Stage(24, 1, 0.03, 0.7, 1, True, 0.005)],
        "normal": [Stage(60, 9, 0.07, 0.94), Stage(64, 1.2, 0.015, 0.75, 1, True, 0.005)],
        "best": [
            Stage(300, 15, 0.1, 0.97),
            Stage(300, 3, 0.1, 0.8, 1, informed=True),
            Stage(200, 1.5, 0.03, 0.8, 1, informed=True),
            Stage(200, 0.4, 0.004, 0.8, 1, informed=True),
        ],
    }

    def at(self, strength: float) -> "DeclipSettings":
        """Return the settings that ask for less evidence and trust fewer samples, above 1."""
        return self._replace(
            lone_ratio=2 + (self.lone_ratio - 2) / strength,
            paired_ratio=1 + (self.paired_ratio - 1) / strength,
            width_variation=self.width_variation * min(2 - strength, 1),
            margin=self.margin * strength,
            widest_margin=self.widest_margin * min(strength**0.5, 2),
            curve_evidence=self.curve_evidence / strength**2,
        )


class DeclickSettings(NamedTuple):
    """What `declick` takes for a click, and how it separates the clicks from the music.

    A salience is the power of a peak of the prediction error, over that of its surroundings.
    """

    chunk: float = 10.0
    context: float = 0.3
    #: The time over which the power of the errors is summed.
    cell: float = 1 / 5500
    #: The saliences from which a peak is a click if it is small, if it is large, and at any size.
    possible: float = 7.0
    probable: float = 30.0
    certain: float = 100.0
    #: Sound has clicks if the logarithms of its saliences over `probable` total `evidence` in 4 s,
    #: which grows as the root of longer times. Failing that they are removed on trial, and one
    #: that is then `sure` is proof too. The clicks of a speaker's mouth reach neither.
    evidence: float = 4.3
    sure: float = 550.0
    #: Rivals count this many times less than a trail.
    rivalry: float = 5.0
    #: A peak of this many times the usual size must be `probable`.
    large: float = 4.0
    #: Once removed, a click must have this share of the median height over the floor.
    kinship: float = 0.001
    #: How far a click may stand out to either side of its peak, and how much is added before and
    #: after that.
    longest: float = 0.003
    lead_in: float = 0.0005
    tail: float = 0.001
    #: The weight of the clicks' penalty. It is multiplied by their colour, or by `white_weight`.
    weight: float = 2.5
    white_weight: float = 0.3
    #: The highest correlation of a click with itself one cell later.
    dullest: float = 0.35
    #: A white click is trimmed to where it has this share of its peak.
    trim: float = 0.03
    #: The windows of the partials, and of the attacks.
    windows: Sequence[float] = (0.046,)
    attacks: float = 0.006
    #: After each stage but the last, the clicks are sought again in what is now known.
    stages: Mapping[str, Sequence[Stage]] = {
        "fast": [Stage(8, 1, 0.01, 0.6, 1), Stage(12, 0.2, 0.002, 0.6, 1)],
        "normal": [
            Stage(8, 1, 0.01, 0.6, 1),
            Stage(14, 0.5, 0.002, 0.7, 1),
            Stage(28, 0.2, 0.0005, 0.7, 1),
        ],
        "best": [
            Stage(8, 1, 0.01, 0.6, 1),
            Stage(14, 0.5, 0.002, 0.7, 1),
            Stage(120, 0.2, 0.0005, 0.7, 1),
        ],
    }

    def at(self, strength: float) -> "DeclickSettings":
        """Return the settings that take less salient peaks, above 1."""
        return self._replace(
            possible=3 + (self.possible - 3) / strength,
            probable=3 + (self.probable - 3) / strength,
            certain=3 + (self.certain - 3) / strength,
            evidence=self.evidence / strength,
            sure=self.sure / strength**2,
            kinship=self.kinship / strength,
        )


class DehumSettings(NamedTuple):
    """What `dehum` takes for hum, and how closely it follows it.

    A score is the power of a harmonic over what the music near it would give by chance.
    """

    chunk: float = 20.0
    context: float = 3.0
    #: Hum is not sought in less than `briefest`, and needs more evidence in less than a long note.
    briefest: float = 0.5
    note: float = 3.5
    #: The nearest notes of the scale are at 49.0, 51.9, 58.3 and 61.7.
    mains: Sequence[tuple[float, float]] = ((49.3, 50.8), (59.1, 60.9))
    #: How close to 50 or 60 a grid normally keeps.
    nominal: float = 0.15
    #: How far, relatively, the interferer may be from a given frequency.
    tolerance: float = 0.02
    #: How many combs are removed in turn, as from two grids, or a hum and its copy on a tape.
    sources: int = 3
    #: Harmonics are removed up to this frequency, and up to this number.
    highest: float = 24_000.0
    harmonics: int = 512
    #: What the squared heights of a comb's lines must total, in nepers², and by what factor they
    #: must lead those of the combs a few hertz away.
    evidence: float = 6.0
    lead: float = 1.5
    #: The score from which a harmonic guides the track. A hum has one with twice that.
    line_score: float = 5.0
    #: The scores above which a harmonic is removed: among others that are clear, and alone.
    buzz_score: float = 1.5
    lone_score: float = 9.0
    #: Hum with less of the power than this is left alone.
    audible: float = 1e-5
    #: A harmonic changes on its own at most once in this time.
    steady: float = 4.0
    #: The steps by which the phase and the loudness are refined.
    rounds: Mapping[str, int] = {"fast": 2, "normal": 5, "best": 10}

    def at(self, strength: float) -> "DehumSettings":
        """Return the settings that take fainter and less steady harmonics, above 1."""
        return self._replace(
            evidence=self.evidence / strength,
            lead=self.lead / strength**0.5,
            buzz_score=self.buzz_score / strength,
            lone_score=self.lone_score / strength,
            audible=self.audible / strength**2,
            steady=max(self.steady / strength, 0.5),
        )


class InpaintSettings(NamedTuple):
    """How `inpaint` fills gaps."""

    chunk: float = 10.0
    context: float = 1.2
    windows: Sequence[float] = (0.046, 0.093, 0.186, 0.372, 0.743)
    #: The longest window that short gaps choose from.
    usual_window: float = 0.186
    #: A window must see well beyond both ends of a gap.
    gaps_per_window: float = 3
    stages: Mapping[str, Sequence[Stage]] = {
        "fast": [Stage(24, 4, 0.05, 0.7, 1)],
        "normal": [Stage(60, 5, 0.03, 0.7, 1)],
        "best": [Stage(200, 5, 0.02, 0.7, 1)],
    }


DECLICK = DeclickSettings()
DECLIP = DeclipSettings()
DEHUM = DehumSettings()
INPAINT = InpaintSettings()
