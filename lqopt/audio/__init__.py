"""Repair of recordings: declipping, declicking, hum removal and gap filling."""

from lqopt.audio.clicks import declick
from lqopt.audio.clipping import declip
from lqopt.audio.gaps import inpaint
from lqopt.audio.hum import dehum

__all__ = ["declick", "declip", "dehum", "inpaint"]
