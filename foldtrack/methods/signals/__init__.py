"""From counts to measurements: decoding, Fourier projection, settling and the health of the loop."""
