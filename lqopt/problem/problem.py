"""The `Problem` class."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproximal import ProxOperator

from lqopt.arrays import Array, as_inexact, require_finite
from lqopt.problem import scales
from lqopt.problem.model import Component, Model
from lqopt.problem.terms import Term
from lqopt.problem.weighting import Weighting, missing_entries

_RANGE = 1e140  # Beyond this, and below its inverse, the squares in the objective are lost.


class Problem:
    """A model and the data that it should explain. It cannot be changed once it is made.

    Parameters
    ----------
    model : Model or Component
        The components.
    y : array_like
        The data, real or complex. A trailing axis that the operators lack holds channels. Single
        precision data is solved in single precision, and all other data in double.
    beta : float, optional
        β in the objective. The smaller it is, the more closely the data is fitted.
    noise : float or array_like, optional
        The standard deviation of white noise in `y`. β then becomes just large enough to leave such
        noise in the residual, as the constraint in (10) does. With neither `beta` nor `noise`, β is
        negligible at the scale of the data. An array holds a deviation for each measurement, whose
        residual is then multiplied by the median deviation over its own; it may come with `beta`.
    mask : array_like of bool, optional
        True where a measurement is missing. Its value in `y` has no effect, and may be NaN.

    Attributes
    ----------
    terms : tuple of Term
        What a solver works on: each component's operator, adjoint, prox and spectral bounds.
    data : numpy.ndarray
        `y` as the terms explain it: flat apart from any channel axis, without the missing
        measurements, and weighted so that its noise is white. Do not write to it.
    noise : float or None
        The deviation of the noise in `data`.
    channels : int or None
        The length of the channel axis, or None without one.

    Notes
    -----
    The objective is that of equation (11), or (28) with channels, for any number of components:

    .. math:: \\frac{1}{\\beta} \\Big\\| \\sum_k A_k x_k - y \\Big\\|^2 + \\sum_k g_k(x_k).

    The paper's μ is the weight of the first penalty.
    """

    model: Model
    noise: float | None
    channels: int | None
    data: Array
    terms: tuple[Term, ...]
    _y: Array
    _follows_noise: bool  # Whether β is derived from the noise.
    _weighting: Weighting | None

    def __init__(
        self,
        model: Model | Component,
        y: ArrayLike,
        *,
        beta: float | None = None,
        noise: ArrayLike | None = None,
        mask: ArrayLike | None = None,
    ) -> None:
        model = Model([model]) if isinstance(model, Component) else model
        if not isinstance(model, Model):
            raise TypeError(
                f"model must be a Component or a sum of them, not {type(model).__name__}"
            )
        deviations = as_inexact(noise, "noise").real if np.ndim(noise) else None  # type: ignore[arg-type]
        _check_levels(beta, noise if deviations is None else None)
        missing, y = missing_entries(y, mask), as_inexact(y, "y")
        if y.size == 0:
            raise ValueError(f"y is empty: it has shape {y.shape}")
        _check_values(y if missing is None else np.where(missing, 0, y))
        channels = _channels(model, y.shape)
        weighting = Weighting.build(y.shape, channels, missing, deviations)

        terms = []
        for name, component in zip(model.names, model, strict=True):
            with _blaming(name):
                terms.append(Term(name, component, channels, weighting))
        is_complex = any(term.linear.complex_output for term in terms)
        y = np.array(y, y.dtype.char.upper() if is_complex else y.dtype, order="C")
        for term in terms:
            with _blaming(term.name):
                term._bind(y.dtype)

        data = y.reshape(-1, *terms[0].layout[1:])
        if weighting:
            data, noise = weighting.linear.forward(data), weighting.noise or noise
        vars(self).update(model=model, noise=noise, channels=channels)
        vars(self).update(data=data, terms=tuple(terms), _y=y, _weighting=weighting)
        vars(self)["_follows_noise"] = bool(noise) and beta is None
        if beta is not None:
            vars(self)["beta"] = float(beta)

    @property
    def y(self) -> Array:
        """A read-only copy of the data, as it was given."""
        view = self._y.view()
        view.flags.writeable = False
        return view

    @property
    def weights(self) -> Array | None:
        """The factor on each residual, shaped like `y` and 0 under the mask; None if all are 1."""
        return self._weighting and self._weighting.weights  # type: ignore[return-value]

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the components, in order."""
        return self.model.names

    @cached_property
    def beta(self) -> float:
        """β, as given or as derived from the data."""
        if self.noise:
            return scales.noise_beta(self.terms, self.data, self.noise)
        return scales.negligible_beta(self.terms, self.data)

    def _restated(
        self, penalties: Sequence[ProxOperator], beta: float | None, noise: float | None = None
    ) -> "Problem":
        """Return the problem with other penalties and β, without checking its arrays again."""
        pairs = zip(self.model, penalties, strict=True)
        model = Model(replace(component, penalty=penalty) for component, penalty in pairs)
        terms = tuple(map(copy.copy, self.terms))
        for term, component in zip(terms, model, strict=True):
            term.component = component
            with _blaming(term.name):
                term._bind(self.data.dtype)
        variant = self._with(model=model, terms=terms, beta=beta and float(beta), noise=noise)
        vars(variant)["_follows_noise"] = bool(noise) and beta is None
        if beta is None:
            del vars(variant)["beta"]
        return variant

    def _for_run(self) -> "Problem":
        """Return this problem, or a copy for one run if a prox remembers earlier calls."""
        terms = tuple(term._for_run() for term in self.terms)
        return self if terms == self.terms else self._with(terms=terms, beta=self.beta)

    def _with(self, **attributes: Any) -> "Problem":
        variant = copy.copy(self)
        vars(variant).update(attributes)
        return variant

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Problem cannot be changed; make a new one to set {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a Problem cannot be changed, so {name} cannot be deleted")

    def __repr__(self) -> str:
        parts = [f"{term.name}: {replace(term.component, name=None)!r}" for term in self.terms]
        channels = "" if self.channels is None else f", {self.channels} channels"
        count = self._y.size - self.data.size
        missing = f", {count} missing" if count else ""
        noise = f", from noise={self.noise:.4g}" if self._follows_noise else ""
        parts += [
            f"y: {self.data.dtype} {self._y.shape}{channels}{missing}",
            f"beta: {self.beta:.4g}{noise}",
        ]
        return "Problem(\n" + "".join(f"  {part}\n" for part in parts) + ")"


def _check_values(y: Array) -> None:
    try:
        require_finite(y, "y")
    except ValueError as error:
        raise ValueError(f"{error}; mark missing measurements with mask=") from None
    if y.dtype.char in "dD" and (peak := np.abs(y).max()) and not 1 / _RANGE < peak < _RANGE:
        raise ValueError(
            f"y peaks at {peak:.3g}, where the squares in the objective cannot be held in double "
            "precision; rescale it, and scale the answer back"
        )


def _check_levels(beta: float | None, noise: Any) -> None:
    if beta is not None and noise is not None:
        raise ValueError("give beta or noise, not both: beta follows from noise")
    if beta is not None and not (isinstance(beta, Real) and 0 < beta < math.inf):
        raise ValueError(f"beta must be a positive finite number, not {beta!r}")
    if noise is not None and not (isinstance(noise, Real) and 0 <= float(noise) < math.inf):
        raise ValueError(f"noise must be a finite standard deviation, at least 0, not {noise!r}")


def _channels(model: Model, shape: tuple[int, ...]) -> int | None:
    """Return the length of the axis of `shape` that the operators lack, if there is one."""
    outputs = [tuple(map(int, component._last.dimsd)) for component in model]

    def fits(output: tuple[int, ...], part: tuple[int, ...]) -> bool:
        long, other = ([n for n in dims if n > 1] for dims in (output, part))
        transposed = long != other and sorted(long) == sorted(other)
        return math.prod(output) == math.prod(part) and not transposed

    if len(shape) > 1 and shape not in outputs and all(fits(out, shape[:-1]) for out in outputs):
        return shape[-1]
    for name, output in zip(model.names, outputs, strict=True):
        if not fits(output, shape):
            raise ValueError(
                f"component {name!r} gives shape {output}, but y has shape {shape}; "
                "they must agree, apart from a trailing channel axis of y"
            )
    return None


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"component {name!r}: {error}") from error
