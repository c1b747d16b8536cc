"""Choosing parameters, and spreading work."""
