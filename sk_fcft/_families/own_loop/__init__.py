"""Models whose own code runs the epochs, and which are stopped between two of them."""
