"""Pictures of a selection: `PruningDisplay`, and one file for each of its panels."""
