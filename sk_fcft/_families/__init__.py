"""How an estimator becomes a system: batched, incremental or one-shot."""
