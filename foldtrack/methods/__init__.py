"""The method, as plain numerics: no I/O, no clock and no await.

    orbits         all that differs between kinds of orbit
    legs           what is done with the rig: programs of legs, and the steps of each
    stability      Floquet multipliers, and where they cross the unit circle
    continuation   following a curve: problems, the predictor, the correctors, folds
    control        the laws, the limits, and the design of a controller
    identify       a rig's modes, and the structure behind its shaker
    signals        from counts to measurements

Each imports only those below it, though a leg knows its kind. None is given the campaign: a `Setup`
describes the armed rig, and holds nothing of the plant.
"""
