"""A campaign's whole branch, with its bifurcations, its end and its damping."""
