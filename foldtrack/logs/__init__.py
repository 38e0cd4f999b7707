"""The journal of a run, and the directory round it.

`journal` is the format and `recorder` writes it beside a run. `access` and `reader` read it, and
`history` sorts its events. `replay`, `audit` and `resumption` take a run up again, in the `scales`
of its time. `directory`, `liveness`, `storage` and `replacing` deal with the file system.
"""
