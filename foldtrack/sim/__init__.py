"""Rigs that exist only in the computer.

A `plant`, such as those in `plants/`, stands on a `bench` that adds the sensor, noise and faults.
`device` samples it as a board would. `rig` offers that to the actors, usually on the virtual
`clock`, and `emulator/` serves it on a serial port.
"""
