"""Scores, their per-row terms, and the tolerances that follow."""
