"""The journal, and everything that derives from it."""
