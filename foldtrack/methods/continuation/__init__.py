"""Following a curve of orbits: the problem, the predictor, the correctors and the folds."""
