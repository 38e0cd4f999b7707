"""Hardware that samples at a fixed rate, made to look like a rig with a locked clock.

A lab writes one of the plain blocking `drivers`. A pump puts its samples on the method's grid by
`resampling`: `card` for a buffered card, and `controller` for a device that takes setpoints, which
`steering` makes. `rig` runs a pump in a thread, under a watchdog, while `rate` checks the clock.
"""
