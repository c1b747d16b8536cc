"""An operator whose inside is unknown, as a linear map; and the test of its adjoint."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pylops import LinearOperator

from lqopt.accelerators.vectors import reals
from lqopt.arrays import Array
from lqopt.operators.maps import LinearMap


class OpaqueMap(LinearMap):
    """Applies any PyLops operator, with the dtypes put right on the way in and out."""

    def __init__(self, operator: LinearOperator) -> None:
        self.operator, self.shape = operator, (int(operator.shape[0]), int(operator.shape[1]))
        self.known = getattr(operator, "spectral_bounds", None)
        self.clinear = operator.clinear
        self.trusted = type(operator).__module__.startswith("lqopt.")
        self.batched = all(
            getattr(type(operator), name) is not getattr(LinearOperator, name)
            for name in ("_matmat", "_rmatmat")
        )
        self.complex_input = self.complex_output = operator.dtype.kind == "c"
        if self.trusted and not self.clinear:  # lqopt's frames make real signals.
            self.complex_input, self.complex_output = True, False
        elif not self.trusted:
            self._find_fields()

    def forward(self, x: Array, out: Array | None = None) -> Array:
        apply = self.operator._matmat if self.batched and x.ndim == 2 else self.operator._matvec
        return self._apply(apply, x, self.complex_input, self.shape[0])

    def adjoint(self, y: Array, out: Array | None = None) -> Array:
        apply = self.operator._rmatmat if self.batched and y.ndim == 2 else self.operator._rmatvec
        return self._apply(apply, y, self.complex_output, self.shape[1])

    def _find_fields(self) -> None:
        """See where results are complex, since a declared dtype is often only a default."""
        dtype = complex if self.complex_input else float
        try:
            back = self.operator._rmatvec(np.ones(self.shape[0], dtype))
        except NotImplementedError as error:
            raise ValueError(f"{self.operator!r} has no adjoint: define rmatvec") from error
        forth = self.operator._matvec(np.ones(self.shape[1], np.result_type(back, float)))
        if (np.size(forth), np.size(back)) != self.shape:
            raise ValueError(
                f"{self.operator!r} has shape {self.shape}, but returns {np.size(forth)} values "
                f"and its adjoint {np.size(back)}"
            )
        self.complex_input, self.complex_output = np.iscomplexobj(back), np.iscomplexobj(forth)
        if self.complex_input != self.complex_output:
            self.clinear = False

    def _apply(self, apply: Callable[..., Any], x: Array, takes_complex: bool, size: int) -> Array:
        if x.ndim == 2 and not self.batched:
            channels = [self._apply(apply, column, takes_complex, size) for column in x.T]
            return np.stack(channels, axis=1)
        if x.dtype.kind == "c" and not takes_complex:
            real = self._apply(apply, x.real, False, size)
            return real + 1j * self._apply(apply, x.imag, False, size) if self.clinear else real
        # A stranger may write to its input, or return the same buffer every time.
        copy = None if self.trusted else True
        char = x.dtype.char.upper() if takes_complex else x.dtype.char
        result = np.asarray(apply(np.array(x, char, order="C", copy=copy)))
        char = char.upper() if result.dtype.kind == "c" else char.lower()
        return np.array(result, char, copy=copy).reshape(size, *x.shape[1:])

    def fault(self, rng: np.random.Generator, rounding: float) -> str | None:
        """Say what is wrong with the adjoint or with declared bounds, if random vectors show it."""
        x = random_vector(rng, self.shape[1], self.complex_input)
        image = self.forward(x)
        # With y partly along A·x, the inner products stay large however long the vectors are.
        y = random_vector(rng, self.shape[0], self.complex_output)
        y = y + image / (np.linalg.norm(image) or 1)
        back = self.adjoint(y)
        if not (np.isfinite(image).all() and np.isfinite(back).all()):
            return "it returns NaN or infinity"
        left, right = inner_product(image, y), inner_product(x, back)
        if abs(left - right) > rounding * max(abs(left), abs(right)):
            return f"its adjoint is wrong: ⟨Ax, y⟩ = {left:.8g}, but ⟨x, Aᴴy⟩ = {right:.8g}"
        if self.known is not None:
            gains = inner_product(image, image), inner_product(back, back) / inner_product(y, y)
            lows = self.known.smallest, self.known.smallest_rows
            for gain, low in zip(gains, lows, strict=True):
                if not low * (1 - rounding) <= gain <= self.known.largest * (1 + rounding):
                    return f"it scales a squared norm by {gain:.6g}, against its {self.known}"
        return None


def first_fault(linear: LinearMap) -> str | None:
    """Test every operator in `linear` that is not lqopt's own, and describe the first fault."""
    if isinstance(linear, OpaqueMap) and not linear.trusted:
        rounding = 1e-4 if linear.operator.dtype.char in "fF" else 1e-6
        fault = linear.fault(np.random.default_rng(0), rounding)
        return fault and f"{linear.operator!r} cannot be used, because {fault}"
    return next(filter(None, map(first_fault, linear.parts)), None)


def random_vector(rng: np.random.Generator, size: int, is_complex: bool) -> Array:
    """Return a vector of norm 1 in a uniformly random direction."""
    vector = (
        rng.standard_normal(2 * size).view(complex) if is_complex else rng.standard_normal(size)
    )
    return vector / np.linalg.norm(vector)


def inner_product(x: Array, y: Array) -> float:
    """Return Re⟨x, y⟩."""
    dtype = np.result_type(x, y)
    return float(reals(x.astype(dtype, copy=False)) @ reals(y.astype(dtype, copy=False)))
