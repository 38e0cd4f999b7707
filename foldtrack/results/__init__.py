"""What a run found, in the forms that people and other programs read.

`run` reads the results from a journal, `labels` gives each point its stability, and `tables` and
`summary` are written beside the journal. `export/` and `bristol/` exchange runs with other tools.
"""
