"""Read an Optuna study as learning curves, and judge its trials by the bound on those."""
