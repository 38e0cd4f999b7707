"""Plain numerics: no I/O, no clock and no await."""
