"""The search: one loop over a store of trials, with a pruner, a scheduler and an executor."""
