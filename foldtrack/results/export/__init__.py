"""Taking a run away as CSV, MAT or NPZ."""
