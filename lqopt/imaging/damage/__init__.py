"""Telling damage from content."""
