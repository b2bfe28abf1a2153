"""The estimator that users call: its fit, its results, and their reports and plots."""
