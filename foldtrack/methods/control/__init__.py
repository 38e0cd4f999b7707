"""Holding the rig.

`laws/` and `feedback` make the command, and `limits`, `loss` and `safety` watch over it. For an
unknown rig, `modes` fits a probed record, `scenarios` guesses what the branch may make of those
modes, `design` finds a controller for all of that, and `choices` settles the open keys. `grid` is
the sampling and the delay that all this sees of hardware with a fixed rate.
"""
