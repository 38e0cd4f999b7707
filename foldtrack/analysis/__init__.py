"""What needs a model of the plant: `reference` and `chart`. No run on a rig uses anything here.

The leg and its kind of orbit say which orbits are wanted, as on the rig. Only their source differs.
"""
