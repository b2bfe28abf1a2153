"""The parts of the screen of bounds, which screen.py runs."""
