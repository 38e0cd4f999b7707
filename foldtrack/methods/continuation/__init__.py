"""Following a curve of orbits.

`problem` has the one loop, `stepping` its predictor, and `bounds` and `stopping` its ends.
`broyden` is the paper's corrector. `rig_model`, with `observations`, `terms`, `noise` and
`regression`, is what the adaptive one learns. `folds` and `cusps` locate those, and `orbits/` holds
the kinds of orbit.
"""
