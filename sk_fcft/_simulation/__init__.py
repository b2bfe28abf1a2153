"""select_best: the procedure on simulated systems, with SGD and SAGD and their bounds."""
