"""The model of the rig near the latest points, which the adaptive corrector learns.

`observations` turns records into samples of the rig's equation. `terms` gives that equation's form,
and `noise` what it leaves out. `harmonic_model` fits one harmonic by `regression`, and `rig_model`
joins the harmonics and finds the roots.
"""
