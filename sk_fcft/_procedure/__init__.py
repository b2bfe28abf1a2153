"""The stage loop and its pruning rule, which know nothing of what they select among."""
