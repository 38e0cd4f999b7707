"""The commands, with a module for each section of `foldtrack --help`.

They import only typer and the standard library at the top, so that the help answers at once.
"""
