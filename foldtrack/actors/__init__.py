"""The six actors, each a thin async shell round a class of `methods`.

The encoder and the controller are the `fast_loop`, which alone has the rig. The settle detector,
the corrector, the predictor and the logger run under the `supervisor`, in another process if the
rig keeps real time. The `hang_watchdog` disarms the rig if an event loop is blocked.
"""
