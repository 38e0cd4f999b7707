"""Holding the rig.

`laws/` and `feedback` make the command. `judging` answers each period, and `limits`, `loss` and
`safety` watch over it. For an unknown rig, `scenarios` guesses what the branch may make of its
modes, and `design` finds a controller for all of that.
"""
