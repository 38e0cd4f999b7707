"""The command line, and the only package that prints.

`main` lists the `commands`, which share `options`, `output` and `wording`. `driving` runs a
campaign from a terminal, with `run_display` for its progress and `on_finish` for its end.
"""
