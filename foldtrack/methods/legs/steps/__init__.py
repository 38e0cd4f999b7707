"""The steps of a leg other than correcting. Each file is one, under what it does to the rig."""
