"""Runs as pictures and pages. Nothing here writes to a journal.

`catalog` finds the runs, and `plots` says what to draw of them. `figures` draws that with
matplotlib. `documents` and `activity` give it to the `page`, which `server` keeps live and `report`
writes as one file.
"""
