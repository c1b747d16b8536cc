"""The `Problem` class."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqopt.arrays import Array, as_inexact, require_finite
from lqopt.problem import scales
from lqopt.problem.model import Component, Model
from lqopt.problem.terms import Term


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
    noise : float, optional
        The standard deviation of white noise in `y`. β then becomes just large enough to leave such
        noise in the residual, as the constraint in (10) does. With neither `beta` nor `noise`, β is
        negligible at the scale of the data.

    Notes
    -----
    The objective is that of equation (11), or (28) with channels, for any number of components:

    .. math:: \\frac{1}{\\beta} \\Big\\| \\sum_k A_k x_k - y \\Big\\|^2 + \\sum_k g_k(x_k).

    The paper's μ is the weight of the first penalty.
    """

    model: Model
    noise: float | None
    #: The length of the channel axis, or None without one.
    channels: int | None
    # For solvers: the data with shape (m,) or (m, L), and the components bound to it.
    _data: Array
    _terms: tuple[Term, ...]
    _shape: tuple[int, ...]

    def __init__(
        self,
        model: Model | Component,
        y: ArrayLike,
        *,
        beta: float | None = None,
        noise: float | None = None,
    ) -> None:
        model = Model([model]) if isinstance(model, Component) else model
        if not isinstance(model, Model):
            raise TypeError(
                f"model must be a Component or a sum of them, not {type(model).__name__}"
            )
        _check_levels(beta, noise)
        if np.ma.is_masked(y):
            raise ValueError(
                "y has masked entries; observe the model through a Restriction instead"
            )
        y = as_inexact(y, "y")
        if y.size == 0:
            raise ValueError(f"y is empty: it has shape {y.shape}")
        require_finite(y, "y")
        channels = _channels(model, y.shape)

        terms = []
        for name, component in zip(model.names, model, strict=True):
            with _blaming(name):
                terms.append(Term(name, component, channels))
        is_complex = any(term.linear.complex_output for term in terms)
        data = np.array(y, y.dtype.char.upper() if is_complex else y.dtype, order="C")
        for term in terms:
            with _blaming(term.name):
                term.bind(data.dtype)

        data = data.reshape(-1) if channels is None else data.reshape(-1, channels)
        vars(self).update(model=model, noise=noise, channels=channels)
        vars(self).update(_data=data, _terms=tuple(terms), _shape=y.shape)
        if beta is not None:
            vars(self)["beta"] = float(beta)

    @property
    def y(self) -> Array:
        """A read-only copy of the data."""
        view = self._data.reshape(self._shape)
        view.flags.writeable = False
        return view

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the components, in order."""
        return self.model.names

    @cached_property
    def beta(self) -> float:
        """β, as given or as derived from the data."""
        if self.noise:
            return scales.noise_beta(self._terms, self._data, self.noise)
        return scales.negligible_beta(self._terms, self._data)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Problem cannot be changed; make a new one to set {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a Problem cannot be changed, so {name} cannot be deleted")

    def __repr__(self) -> str:
        parts = [f"{term.name}: {replace(term.component, name=None)!r}" for term in self._terms]
        channels = "" if self.channels is None else f", {self.channels} channels"
        noise = "" if self.noise is None else f", from noise={self.noise:.4g}"
        parts += [f"y: {self._data.dtype} {self._shape}{channels}", f"beta: {self.beta:.4g}{noise}"]
        return "Problem(\n" + "".join(f"  {part}\n" for part in parts) + ")"


def _check_levels(beta: float | None, noise: float | None) -> None:
    if beta is not None and noise is not None:
        raise ValueError("give beta or noise, not both: beta follows from noise")
    if beta is not None and not (isinstance(beta, Real) and 0 < beta < math.inf):
        raise ValueError(f"beta must be a positive finite number, not {beta!r}")
    if noise is not None and not (isinstance(noise, Real) and 0 <= noise < math.inf):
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
