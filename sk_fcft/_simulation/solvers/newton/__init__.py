"""Newton's method, for systems whose constants are not known."""
