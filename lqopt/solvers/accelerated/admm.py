"""Four-block ADMM in arrays that are used again, for operators with orthogonal columns."""

from typing import Any

import numpy as np

from lqopt.accelerators.vectors import combine, squared_distance, squared_norm
from lqopt.operators.bounds import tight_gain
from lqopt.solvers.state import Progress, State


class BufferedADMM:
    """Stands in for `FourBlockADMM.update` where each AᴴA = λI, as in the paper's experiments."""

    batch = 1

    def __init__(self, start: Any) -> None:
        self.now, self.misfit = start, squared_norm(start.residual)
        self.x, self.z, self.w, self.spare = (
            [part.copy() for part in parts] for parts in (start.x, start.z, start.w, start.x)
        )
        self.shares = [
            t.linear.forward(x) for t, x in zip(start.problem.terms, self.x, strict=True)
        ]
        self.rest = np.empty_like(start.problem.data)
        self.back: list[Any] = [None, None]

    @classmethod
    def build(cls, start: Any) -> "BufferedADMM | None":
        """Return the accelerator of a run, if it has one."""
        terms = start.problem.terms
        return cls(start) if all(t.bounds.tight_columns and not t.balanced for t in terms) else None

    def advance(self, betas: list[float], stop_from: int, enough: float) -> list[Progress]:
        problem, shares, rest, penalty, moved = self.now.problem, self.shares, self.rest, 0.0, 0.0
        # z₂ does not depend on the new x₁, so each component can take all its steps in one turn.
        for k, (term, rho) in enumerate(zip(problem.terms, self.now.rho, strict=True)):
            old, x, z, w = self.x[k], self.spare[k], self.z[k], self.w[k]
            # z = prox(x + w/ρ, β/ρ)
            penalty += term.penalty.descend(old, w, -1 / rho, betas[0] / rho, z)[0]
            # x = (2Aᴴ(y − the other share) + ρz − w)/(2λ + ρ)
            combine(rest, [(1.0, problem.data), (-1.0, shares[1 - k])])
            self.back[k] = term.linear.adjoint(rest, self.back[k])
            gain = 1 / (2 * tight_gain(term.bounds) + rho)
            combine(x, [(2 * gain, term.cast(self.back[k])), (rho * gain, z), (-gain, w)])
            shares[k] = term.linear.forward(x, shares[k])
            # w = w + ρ(x − z)
            combine(w, [(1.0, w), (rho, x), (-rho, z)])
            moved += term.curvature * (squared_distance(x, old) + squared_distance(x, z))
            self.x[k], self.spare[k] = x, old
        misfit = combine(rest, [(1.0, shares[0]), (1.0, shares[1]), (-1.0, problem.data)])
        ready = self.now.rho == self.now.final_rho
        self.now = self.now.replace(x=self.x, z=self.z, w=self.w, rho=self.now.next_rho)
        return [Progress(misfit, penalty, moved, ready=ready)]

    def state(self) -> State:
        return self.now

    def signals(self) -> None:
        return None
