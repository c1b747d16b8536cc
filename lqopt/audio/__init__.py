"""Repair of recordings: declipping, declicking, hum removal and gap filling."""

from lqopt.audio.declick import declick
from lqopt.audio.declip import declip
from lqopt.audio.dehum import dehum
from lqopt.audio.inpaint import inpaint

__all__ = ["declick", "declip", "dehum", "inpaint"]
