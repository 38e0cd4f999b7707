"""Importing the records of the Bristol MATLAB toolbox for control-based continuation.

`matfile` finds the experiment in a file, `points` fits each of its entries, and `record` makes a
journal's records of them.
"""
