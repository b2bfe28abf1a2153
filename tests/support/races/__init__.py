"""Recorded learning curves, and races that are replayed on them."""
