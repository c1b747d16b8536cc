"""Solvers that finish a fit which is already near its minimum, and so skip their opening phases."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lqopt.problem import Problem
from lqopt.solvers.conditions import Conditions
from lqopt.solvers.irls import IRLS, SHARPENINGS, IRLSState
from lqopt.solvers.splitting.addends import PowerAddend, Setting
from lqopt.solvers.splitting.solver import SplitBregman, SplitState
from lqopt.solvers.splitting.system import Iterate, System
from lqopt.solvers.start import Start, starting_coefficients


class SharpIRLS(IRLS):
    """`IRLS` with no smoothing, which would blur a support among columns that are alike."""

    def __init__(self) -> None:
        super().__init__(continuation=None)

    def check(self, problem: Problem) -> Conditions:
        return replace(super().check(problem), solver="IRLS")

    def initial_state(self, problem: Problem, x0: Start = None) -> IRLSState:
        return super().initial_state(problem, x0).replace(sharpenings=SHARPENINGS)


class ResumedSplitBregman(SplitBregman):
    """`SplitBregman` from the `iterate` that `system` reached with `settings`.

    Without them it starts from `x0` with no smoothing.
    """

    def __init__(
        self,
        system: System | None = None,
        iterate: Iterate | None = None,
        settings: Sequence[Setting] = (),
    ) -> None:
        super().__init__(continuation=None)
        self.system, self.iterate, self.settings = system, iterate, settings

    def initial_state(self, problem: Problem, x0: Start = None) -> SplitState:
        system, x = System(problem, self.system), starting_coefficients(problem, x0)
        iterate, bends = self.iterate or system.start(x), [np.inf] * len(system.addends)
        for j, (_, knee, *_) in enumerate(self.settings):
            if isinstance(addend := system.addends[j], PowerAddend) and addend.reweighted:
                bends[j] = problem.beta / 2 / addend.factor_for(knee, knee) / system.gains[j]
        return SplitState(problem, x, system, iterate, ()).at(iterate, tuple(bends))
