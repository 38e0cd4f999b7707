"""Runs as pictures and pages. Nothing here writes to a journal.

`catalog` finds the runs, and `plots` says what to draw of them, as the plain data of `series`. It
and the other `*_plots` build on `axes`, `groups` and `branches`. `figures` draws that with
matplotlib, and `paper` fits it for print. `documents` and `activity` give it to the `page`, which
`server` keeps live and `report` writes as one file.
"""
