"""What is done with the rig, as the generators that `dialogues` describes.

The predictor's side begins in `plan`. It follows `branch` and `fold_curves`, and `recovery` brings
the rig back after a loss. The corrector's side begins in `procedures`, which holds the rig through
`controlled_rig`, probes it in `tuning`, and solves for a point in `adaptive`. `verdicts` is the
settle detector's answer to each period. `pacing` and `lag` deal with a slow parameter, and
`channel_values` gives the further sensors at a point.
"""
