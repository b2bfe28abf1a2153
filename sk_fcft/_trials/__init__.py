"""What deciding and running have in common: needs, trials, their store, and the plan."""
