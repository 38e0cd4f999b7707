"""Holding the rig.

`servo` is the fast loop. In it, `laws/` and `feedback` make the command, within the `limits`. The
`guard` watches each block by `envelope_guard` and `sensor_watch`, and `safety` each period by
`loss`. `judging` is the settle detector's part. For an unknown rig, `scenarios` guesses what the
branch may make of its modes, and `design` finds a controller for all of that.
"""
