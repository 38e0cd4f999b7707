"""Which gain holds which orbit: the plant with its controller."""
