import numpy as np

from foldtrack.methods.continuation.stepping import Stepper


    stepper.add(np.array([0.05, 0.0]), 0.02)
    stalls = []
    for _ in range(4):
        stepper.shrink()
        stalls.append(stepper.stalled)
    assert stalls == [False, False, False, True] and stepper.step > 0.05
