"""Rigs outside this process."""
