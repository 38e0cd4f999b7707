"""Types and interfaces that the other packages share. Imports nothing of ours."""
