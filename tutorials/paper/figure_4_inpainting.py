"""
Figure 4: a photograph with 30 % of its pixels lost
===================================================

The picture is compressible in the DCT, and the damage is sparse in the pixels. No method is told
which pixels were hit, but each gets the μ that brings it closest to the clean photograph. The last
column has the exponents that the paper found best. Its FoE panel, which is given the mask and
reaches 39.64 dB on its photograph, is not rebuilt.

This is the paper's model. ``lqopt.imaging.restore`` uses a better one, and needs no μ.
"""

import matplotlib.pyplot as plt
from _common import options, print_table, workers
from _photographs import Scene, best_outcomes, name, panel, photograph, show_images

CASES = [
    *((method, (1, 1)) for method in ("JP", "YALL1")),
    *(("BCD", q) for q in ((0.2, 0.2), (0.5, 0.5), (0.7, 0.7), (0.9, 0.3))),
    *(("ADMM", q) for q in ((0.2, 0.2), (0.5, 0.5), (0.7, 0.7), (0.8, 0.4))),
]

if __name__ == "__main__":
    given = options("Figure 4: one photograph, restored by each method.", photographs=True)
    scene = Scene.of(photograph(given, "turtle.png", side=96))
    with workers(given) as executor:
        outcomes = best_outcomes(scene, CASES, given.full, executor)

    pairs = list(zip(CASES, outcomes, strict=True))
    print_table(
        ["method", "μ", "RelErr", "PSNR"],
        [[name(*case), f"{o.mu:.3f}", f"{o.error:.3f}", f"{o.psnr:.2f}"] for case, o in pairs],
    )
    panels = [("clean", scene.clean), ("damaged", scene.damaged), *(panel(*p) for p in pairs)]
    show_images([panels[:4], panels[4:8], panels[8:]])
    plt.show()
