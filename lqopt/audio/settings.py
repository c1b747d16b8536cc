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


DECLIP, INPAINT = DeclipSettings(), InpaintSettings()
