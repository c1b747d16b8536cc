"""What a few random vectors tell about how hard a system of operators is."""

import numpy as np

from lqopt.accelerators.vectors import squared_norm
from lqopt.solvers.linear.real_form import random_signs
from lqopt.solvers.linear.stack import Stack


def coherence(system: Stack) -> float:
    """Estimate the largest correlation between two columns, from a few of each operator."""
    rng = np.random.default_rng(0)
    count = min(max(system.shape[0] // 1000, 1), 64)  # So few that their overlaps stay small.
    spikes = np.zeros((system.shape[1], max(8 // count, 1)), system.data.dtype)
    for column in spikes.T:
        for rows in system.slices:
            places = rng.integers(rows.start, rows.stop, count)
            column[places] = random_signs((count,), column.dtype)
    echoes = np.abs(system.adjoint(system.forward(spikes)))
    return float(echoes[spikes == 0].max(initial=0) / (echoes[spikes != 0].max() or 1))


def spread(system: Stack) -> float:
    """Estimate the mean square of the eigenvalues of the Gram matrix over their squared mean.

    It is 1 if they are all equal, and at most 2 for a matrix of independent entries.
    """
    probes = random_signs((min(system.shape), 4), system.data.dtype)
    wide = len(probes) == system.shape[0]
    images = system.adjoint(probes) if wide else system.forward(probes)
    echoes = system.forward(images) if wide else system.adjoint(images)
    return squared_norm(echoes) * probes.size / (squared_norm(images) ** 2 or 1)
