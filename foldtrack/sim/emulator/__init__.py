"""A board with a simulated plant, on a pseudo-terminal.

`board` is the device's side of the wire protocol, `run` one arming, and `settings` what that asks
for. `line` adds the faults of a cable, and `server` joins them to the `terminal`.
"""
