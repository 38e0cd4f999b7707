"""The method, as plain numerics: no I/O, no clock and no await.

    experiment     what is done with the rig: the start, the plan of a run, recovery
    stability      Floquet multipliers, and where they cross the unit circle
    continuation   following a curve: problems, the predictor, the correctors, folds
    control        the laws and the limits; identifying a rig, and designing its controller
    signals        from counts to measurements

Each imports only those below it. All take `Settings`, which hold nothing of the plant.
"""
