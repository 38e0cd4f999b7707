"""What a probed record says of a rig.

`modes` fits its linear modes, and `cycle_mode` that of an orbit which no linear model fits.
`structure` is what lies behind a shaker, and `shaker` gives the drive for a wanted force.
"""
