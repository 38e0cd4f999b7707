"""What is done with the rig: the start, the plan of a run, and recovery."""
