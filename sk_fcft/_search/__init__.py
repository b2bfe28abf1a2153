"""The upper level: compare the candidates, and decide which trials to run next."""
