"""Types and interfaces that the other packages share. It imports nothing of ours.

`campaign` is the schema, `messages` what the actors say, and `events` what a run found. `rig`,
`plant` and `journal` are the interfaces to the outside.
"""
