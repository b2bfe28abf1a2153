"""Networks whose own code runs the epochs, and which are stopped from inside their `fit`."""
