"""Candidates that are trained by their own optimiser, an epoch at a time."""
