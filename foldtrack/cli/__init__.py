"""The command line, and the only package that prints.

Each command is a module, which `main` lists. They share `options` and `wording`. `driving` runs a
campaign from a terminal, with `progress` for its display and `shell` for `--on-finish`.
"""
