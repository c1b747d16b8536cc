"""The linear algebra of the solvers: stacked systems, ridge steps and weighted fits."""
