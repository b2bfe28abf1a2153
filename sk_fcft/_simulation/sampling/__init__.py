"""Calls of the user's functions: checked, counted and kept within their limits."""
