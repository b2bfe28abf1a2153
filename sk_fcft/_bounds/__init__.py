"""Bounds on where further training would end, where each may be used, and the check on them."""
