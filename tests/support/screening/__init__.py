"""The data, the recordings and the verdicts of the screen of bounds."""
