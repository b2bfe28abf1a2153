"""Forests and boosters whose sizes share one fit, and boosters that are stopped between rounds."""
