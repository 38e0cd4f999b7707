"""Floquet multipliers from a probed record, and where they cross the unit circle.

`identification` is the way in. It arranges the record by `spectra`, fits a `periodic_model` by
`model_fitting` and `regression`, and takes its multipliers. `crossings` watches those along a
branch.
"""
