"""Keeping the rig at a position: orders, records, and the pace of a slow parameter."""
