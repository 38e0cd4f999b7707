"""Reading, checking and writing campaign files."""
