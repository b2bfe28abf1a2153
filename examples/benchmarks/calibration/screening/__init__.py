"""The parts of the screen of bounds that are too slow for the tests."""
