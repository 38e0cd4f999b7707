"""A simulated plant behind a board on a pseudo-terminal, or a HELIC-DAQ on loopback.

`board` is the device's side of the wire protocol, `run` one arming, and `settings` what that asks
for. `line` adds the faults of a cable, and `server` joins them to the `terminal`.
`helic_device` and `helic_server` are the same two halves of a HELIC-DAQ.
"""
