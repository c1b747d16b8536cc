"""Components, and the algebra that joins them into a model."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from pylops import LinearOperator
from pyproximal import ProxOperator

from lqopt.operators.structure import as_operator, formula
from lqopt.penalties.base import describe


@dataclass(frozen=True, eq=False, repr=False)
class Component:
    """One part of the data: an operator, and a penalty on its coefficients.

    Parameters
    ----------
    operator
        Maps coefficients to a signal. A PyLops or SciPy operator, an array or a sparse matrix.
    penalty : pyproximal.ProxOperator
        What the coefficients cost.
    name : str, optional
        Its key in a `Result`. By default ``x1``, ``x2``, … after its place in the model.
    balanced : bool
        Adds ‖(I − AᴴA)x‖² to the misfit, which draws the coefficients toward the analysis of their
        own signal. The operator must be a Parseval frame, AAᴴ = I.

    Examples
    --------
    >>> from pylops import Identity
    >>> from lqopt import Lq
    >>> (Component(Identity(4), Lq(0.5), name="spikes") + Component(Identity(4), Lq(2))).names
    ('spikes', 'x2')
    """

    operator: Any
    penalty: ProxOperator
    _: KW_ONLY
    name: str | None = None
    balanced: bool = False
    #: The operators that the signal passes through before it is measured, first to last.
    _through: tuple[LinearOperator, ...] = field(default=())

    def __post_init__(self) -> None:
        object.__setattr__(self, "operator", as_operator(self.operator))
        if not isinstance(self.penalty, ProxOperator):
            raise TypeError(
                f"a penalty must be a ProxOperator, such as Lq(0.5), not {self.penalty!r}"
            )
        if self.name is not None and not (isinstance(self.name, str) and self.name):
            raise TypeError(f"a name must be a string that is not empty, not {self.name!r}")
        if 0 in self.operator.shape:
            raise ValueError(f"the operator is empty: it has shape {self.operator.shape}")

    @property
    def _last(self) -> LinearOperator:
        """The operator whose output is measured."""
        return self._through[-1] if self._through else self.operator

    def through(self, operator: Any) -> "Model":
        """Return the model that observes this component through `operator`."""
        return Model([self]).through(operator)

    def __add__(self, other: "Component | Model") -> "Model":
        return Model([self]).__add__(other)

    def __radd__(self, other: int) -> "Model":
        return Model([self]).__radd__(other)

    def __repr__(self) -> str:
        name = f", name={self.name!r}" if self.name else ""
        balanced = ", balanced=True" if self.balanced else ""
        through = "".join(f".through({_describe(operator)})" for operator in self._through)
        penalty = describe(self.penalty)
        return f"Component({_describe(self.operator)}, {penalty}{name}{balanced}){through}"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model:
    """A sum of components, as ``+`` and `through` make it.

    Parameters
    ----------
    components : iterable of Component
        One or more, in the order in which solvers update them.
    """

    components: tuple[Component, ...]

    def __init__(self, components: Iterable[Component]) -> None:
        object.__setattr__(self, "components", tuple(components))
        if not self.components:
            raise ValueError("a model needs at least one component")
        if not all(isinstance(component, Component) for component in self):
            raise TypeError("a model is made of Component objects")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise ValueError(f"duplicate name: {count} components are called {name!r}")
        first = self.components[0]._last
        for name, component in zip(self.names, self, strict=True):
            if component._last.shape[0] != first.shape[0]:
                raise ValueError(
                    f"component {name!r} gives shape {_output(component._last)}, but component "
                    f"{self.names[0]!r} gives shape {_output(first)}, so they cannot be added"
                )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the components, in order."""
        return tuple(part.name or f"x{place}" for place, part in enumerate(self, start=1))

    def through(self, operator: Any) -> "Model":
        """Return the model that observes this sum through a mask, a blur or any other operator."""
        operator, last = as_operator(operator), self.components[0]._last
        if operator.shape[1] != last.shape[0]:
            raise ValueError(
                f"component {self.names[0]!r} gives shape {_output(last)}, but the operator that "
                f"it passes through takes shape {tuple(map(int, operator.dims))}"
            )
        return Model(replace(part, _through=(*part._through, operator)) for part in self)

    def __add__(self, other: "Component | Model") -> "Model":
        if isinstance(other, Component):
            return Model([*self, other])
        return Model([*self, *other]) if isinstance(other, Model) else NotImplemented

    def __radd__(self, other: int) -> "Model":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # For `sum`.

    def __iter__(self) -> Iterator[Component]:
        return iter(self.components)

    def __len__(self) -> int:
        return len(self.components)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self))


def _output(operator: LinearOperator) -> tuple[int, ...]:
    return tuple(map(int, operator.dimsd))


def _describe(operator: LinearOperator) -> str:
    return f"<{operator.shape[0]}×{operator.shape[1]} {formula(operator)}>"
