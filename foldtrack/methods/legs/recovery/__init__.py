"""Returning to the last good point after a loss or a break, and giving up with advice."""
