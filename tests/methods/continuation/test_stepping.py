import numpy as np

from foldtrack.methods.continuation.stepping import Stepper


def test_a_step_as_short_as_the_noise_is_tried_several_times():
    stepper = Stepper(np.zeros(2), np.array([1.0, 0.0]), 0.1)
    stepper.add(np.array([0.05, 0.0]), 0.02)
    stalls = []
    for _ in range(4):
        stepper.shrink()
        stalls.append(stepper.stalled)
    assert stalls == [False, False, False, True] and stepper.step > 0.05
