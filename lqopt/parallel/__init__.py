"""Spreading work: executors, and arrays cut into overlapping pieces."""
