"""FCFTModelSelector: candidates, splits, scoring and results."""
