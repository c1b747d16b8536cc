"""
Table I: channels apart or together
===================================

Figure 4's problem, with the colour channels recovered one by one (``Lq``) and jointly (``L2q``).
A pixel is hit in all of its channels, so they gain from sharing their nonzeros. Each entry has its
best μ. As in the paper, the peak in PSNR is the brightest value of the restored image; the last
column has the usual peak of 255.
"""

import matplotlib.pyplot as plt
import numpy as np
from _common import options, print_table, workers
from _photographs import Scene, best_outcomes, name, photograph

CASES = [
    *((method, (1, 1)) for method in ("JP", "YALL1")),
    *((method, q) for method in ("BCD", "ADMM") for q in ((0.2, 0.2), (0.5, 0.5), (0.7, 0.4))),
]

if __name__ == "__main__":
    given = options("Table I: single-task and multitask recovery.", photographs=True)
    clean, labels = photograph(given, "turtle.png", side=64), [name(*case) for case in CASES]
    _, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    with workers(given) as executor:
        for task, joint in (("single-task", False), ("multitask", True)):
            outcomes = best_outcomes(Scene.of(clean, joint=joint), CASES, given.full, executor)
            cells = (
                [label, f"{o.mu:.3f}", f"{o.error:.3f}", f"{o.psnr:.2f}", f"{o.usual_psnr:.2f}"]
                for label, o in zip(labels, outcomes, strict=True)
            )
            print_table([task, "μ", "RelErr", "PSNR", "PSNR, peak 255"], cells)
            places = np.arange(len(CASES)) + (0.2 if joint else -0.2)
            ax.barh(places, [outcome.psnr for outcome in outcomes], height=0.4, label=task)
    ax.set(yticks=range(len(CASES)), yticklabels=labels, xlabel="PSNR (dB)")
    ax.invert_yaxis()
    ax.legend(frameon=False)
    plt.show()
