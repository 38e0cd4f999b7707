"""Rigs that exist only in the computer.

A `plant`, such as those in `plants/`, stands on a `bench` that adds the sensor, noise and faults.
`device` samples it as a board would. `rig` offers that to the actors, usually on the virtual
`clock`. `fixed_rate` does the same for a card, and for the controller in `pd_device`. `emulator/`
serves a plant to another process.
"""
