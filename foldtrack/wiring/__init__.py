"""A campaign wired to its rig, journal and actors, for the command line and Python alike.

An `Execution` is one process's turn at a run directory. It owns the lock, and runs `Sessions` until
no lost link or new controller calls for another. `preflight` warns before arming, `connection`
opens the rig, `runtime` prepares the interpreter, and `derived` writes the tables and figures.
"""
