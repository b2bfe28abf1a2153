"""Single decision trees, on data that are checked once."""
