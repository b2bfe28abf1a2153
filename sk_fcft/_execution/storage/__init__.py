"""The file of trials, from which a later search takes what an earlier one has run."""
