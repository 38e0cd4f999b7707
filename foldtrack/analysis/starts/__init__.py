"""Ways to the first orbit of a branch."""
