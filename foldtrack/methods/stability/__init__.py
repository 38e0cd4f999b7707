"""Floquet multipliers from a probed record, and where they cross the unit circle."""
