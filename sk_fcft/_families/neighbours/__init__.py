"""Nearest neighbours, scored from one query."""
