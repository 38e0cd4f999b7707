"""The six actors and their supervisor."""
