"""Frames, and what solvers need to know about any operator: how to apply it and its spectrum."""
