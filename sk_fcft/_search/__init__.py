"""Which candidate runs next on which split, and where."""
