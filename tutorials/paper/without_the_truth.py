"""
Figure 4 without the truth
==========================

The paper picks μ by comparing with the clean photograph. Here a regularisation path runs with its
default weights and solver, and ``select`` picks from the damaged photograph alone. The clean one
only scores the outcome. Held-out selection traces the path again, so the quick run leaves it out.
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
        criteria = ["sparsity", "held-out"] if given.data or given.full else ["sparsity"]
        choices = [select(path, by, executor=executor) for by in criteria]

    outcomes = map(scene.judge, path.results, path.values)
    print_table(["μ", "PSNR"], [[f"{o.mu:.3f}", f"{o.psnr:.2f}"] for o in outcomes])
    for choice in choices:
        print(choice)
        choice.plot()
    plt.show()
