"""Real rigs: a board on a serial line, a HELIC-DAQ device, or a lab's own driver.

`serial/` and `helic/` speak those two protocols, and `fixed_rate/` serves whatever samples at a
fixed rate. `connect` makes the rig that a campaign names, and `opening` opens it in bounded time.
`driver` checks what a lab's class hands over, `acquisition` takes its channels and raw samples,
`conformance` tests it, and `clock` is the time they all run on.
"""
