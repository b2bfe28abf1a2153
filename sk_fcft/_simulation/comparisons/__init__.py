"""The upper level of simulated systems: the comparisons that prune them by sampling."""
