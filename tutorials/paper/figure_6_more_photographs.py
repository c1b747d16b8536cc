"""
Figure 6: salt and pepper on more photographs
=============================================

30 % of the pixels turn white or black. The paper's solvers, with q = (0.7, 0.4), are set against
ℓ1, each at its best μ. ``--data`` runs the paper's three Kodak photographs at 512 × 512.
"""

import matplotlib.pyplot as plt
from _common import options, print_table, workers
from _photographs import Scene, best_outcomes, panel, photograph, show_images

CASES = [("YALL1", (1, 1)), ("BCD", (0.7, 0.4)), ("ADMM", (0.7, 0.4))]

if __name__ == "__main__":
    given = options("Figure 6: three more photographs.", photographs=True)
    rows, panels = [], []
    with workers(given) as executor:
        for name in ("kodim04", "kodim09", "kodim19") if given.data else ("sample",):
            clean = photograph(given, f"kodak/{name}.png", side=160, size=(512, 512))
            scene = Scene.of(clean, salt=0.5)
            outcomes = best_outcomes(scene, CASES, given.full, executor)
            rows.append([name, *(f"{o.psnr:.2f} dB at μ = {o.mu:.3f}" for o in outcomes)])
            panels.append([("damaged", scene.damaged), *map(panel, CASES, outcomes)])
    print_table(["photograph", *(method for method, _ in CASES)], rows)
    show_images(panels)
    plt.show()
