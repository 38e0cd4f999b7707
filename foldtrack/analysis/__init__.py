"""What needs a model of the plant: reference orbits and stability charts.

`shooting` poses the periodic boundary value problem, `tracer` solves it, and `curve` and `branch`
follow it. `conditions` adds what a backbone or a measured forcing asks, and `approach` finds their
start. `settling` finds any other, unless `origin` reaches it from an earlier run. `closed_loop` and
`chart` add the controller. No run on a rig uses anything here.
"""
