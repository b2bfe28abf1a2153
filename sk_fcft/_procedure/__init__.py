"""What all the searches share: the schedule of stages, the history and the guarantee."""
