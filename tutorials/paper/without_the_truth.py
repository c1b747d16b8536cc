"""
Figure 4 without the truth
==========================

The paper picks μ by comparing with the clean photograph. Here a regularisation path runs with its
default weights and solver, and ``select`` picks from the damaged photograph alone. The clean one
only scores the outcome.
"""

import matplotlib.pyplot as plt
from _common import options, print_table, workers
from _photographs import Scene, photograph

from lqopt import Problem
from lqopt.tuning import regularisation_path, select

if __name__ == "__main__":
    given = options("Choosing μ from the damaged photograph alone.", photographs=True)
    scene = Scene.of(photograph(given, "turtle.png", side=112))
    published = scene.problem(q=(0.7, 0.4))
    with workers(given) as executor:
        path = regularisation_path(Problem(published.model, published.y), executor=executor)
    choice = select(path, by="sparsity")

    outcomes = map(scene.judge, path.results, path.values)
    print_table(["μ", "PSNR"], [[f"{o.mu:.3f}", f"{o.psnr:.2f}"] for o in outcomes])
    print(choice)
    choice.plot()
    plt.show()
