"""Run the trials that a search asks for, on workers or from a file. Nothing here prunes."""
