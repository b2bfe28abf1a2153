"""Forests, raced over their trees."""
