"""A run for other programs.

`contents` gathers the tables and `samples` streams the raw data. `formats` writes them as CSV, NPZ
or, through `matlab`, a MAT-file. `functions` cuts them into the curves that `universal` writes,
at the places that `sensors` gives.
"""
