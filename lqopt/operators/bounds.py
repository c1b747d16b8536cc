"""Bounds on an operator's spectrum, and how they carry through operator algebra."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

_EQUAL = 1e-9  # Bounds this close, relatively, describe a single eigenvalue.


@dataclass(frozen=True)
class SpectralBounds:
    """Bounds on the eigenvalues of AᴴA and AAᴴ, each from its safe side.

    An operator declares them in an attribute named ``spectral_bounds``. For a Parseval frame that
    maps coefficients to a signal they are ``SpectralBounds(1, 0, 1)``.

    Attributes
    ----------
    largest : float
        At least λmax(AᴴA), which is also λmax(AAᴴ).
    smallest : float
        At most λmin(AᴴA).
    smallest_rows : float
        At most λmin(AAᴴ).
    source : str
        Where the bounds came from.
    """

    largest: float
    smallest: float = 0.0
    smallest_rows: float = 0.0
    source: str = "its declaration"

    def __post_init__(self) -> None:
        if not all(0 <= low <= self.largest for low in (self.smallest, self.smallest_rows)):
            raise ValueError(f"lower bounds must lie between 0 and the upper bound: {self}")

    @property
    def tight_columns(self) -> bool:
        """Whether AᴴA is `largest` times the identity."""
        return self.smallest >= self.largest * (1 - _EQUAL)

    @property
    def tight_rows(self) -> bool:
        """Whether AAᴴ is `largest` times the identity."""
        return self.smallest_rows >= self.largest * (1 - _EQUAL)


def structural(largest: float, smallest: float = 0.0, smallest_rows: float = 0.0) -> SpectralBounds:
    """Return bounds that follow from what kind of operator it is."""
    return SpectralBounds(float(largest), float(smallest), float(smallest_rows), "structure")


def of_adjoint(bounds: SpectralBounds) -> SpectralBounds:
    """Return the bounds of Aᴴ."""
    return replace(bounds, smallest=bounds.smallest_rows, smallest_rows=bounds.smallest)


def of_product(left: SpectralBounds, right: SpectralBounds) -> SpectralBounds:
    """Return the bounds of the product of two operators."""
    return structural(
        left.largest * right.largest,
        left.smallest * right.smallest,
        left.smallest_rows * right.smallest_rows,
    )


def of_sum(parts: Sequence[SpectralBounds]) -> SpectralBounds:
    """Return the bounds of a sum of operators, by the triangle inequality."""
    return structural(sum(part.largest**0.5 for part in parts) ** 2)


def of_column(parts: Sequence[SpectralBounds]) -> SpectralBounds:
    """Return the bounds of operators stacked on top of each other, whose AᴴA add up."""
    return structural(sum(part.largest for part in parts), sum(part.smallest for part in parts))


def tight_gain(bounds: SpectralBounds) -> float:
    """Return the λ of a tight operator. Each bound has a margin, which would bias a closed form."""
    return (bounds.largest + max(bounds.smallest, bounds.smallest_rows)) / 2
