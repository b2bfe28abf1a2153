"""Families that only share work: neighbours, kernel machines, penalty paths and single trees."""
