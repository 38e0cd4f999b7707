"""The six actors and their supervisor.

The encoder, controller, settle detector, corrector, predictor and logger are each a thin async
shell round a class of `methods`. The `guard` is the only way to the rig, and the `hang_watchdog`
disarms it if the event loop is blocked.
"""
