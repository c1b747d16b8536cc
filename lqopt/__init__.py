"""Sparse demixing with nonconvex ℓq penalties."""

__version__ = "0.1.0"
