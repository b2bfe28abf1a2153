"""The batched solver: linear candidates as columns of one weight matrix."""
