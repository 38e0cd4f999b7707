"""Following a curve of orbits.

`problem` has the one loop, `stepping` its predictor, and `bounds` and `stopping` its ends. `space`
gives positions their units, and `conditions` keeps a guess on a kind of orbit. `broyden` is the
paper's corrector, and `local_model/` is what the adaptive one learns. `folds`, `cusps` and `hopf`
locate those.
"""
