"""A simulated plant behind the serial protocol, on a pseudo-terminal."""
