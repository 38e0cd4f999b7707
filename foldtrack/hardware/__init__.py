"""Real rigs: a board on a serial line, in `serial/`, or a lab's own driver.

`connect` makes the rig that a campaign names, and `opening` opens it in bounded time. `driver`
checks what a lab's class hands over, `conformance` tests one, and `clock` is the time they run on.
"""
