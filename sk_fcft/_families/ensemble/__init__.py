"""Forests and boosters whose sizes are all scored from one fit of the largest."""
