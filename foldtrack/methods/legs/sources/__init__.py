"""What answers a guess with an orbit of the rig, and completes that orbit."""
