"""Repair of recordings: declipping, declicking, hum removal and gap filling."""
