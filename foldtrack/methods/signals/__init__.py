"""From counts to measurements: decoding, Fourier projection, settling, and loss of control."""
