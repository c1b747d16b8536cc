"""Recordings, and the lists of their gaps."""
