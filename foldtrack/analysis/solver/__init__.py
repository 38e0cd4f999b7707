"""Periodic orbits by multiple shooting, and curves of them."""
