"""select_best: the paper's procedure on simulated systems."""
