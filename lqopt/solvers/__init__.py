"""The solvers: one shared loop in `base`, and one small file for each algorithm."""
