"""Reading, checking and writing campaign files.

`load` layers a file over the plant's defaults, `values` checks each key against the `schema`, and
`consistency` and `acquisition` check keys against each other. `render` writes a campaign out again.
"""
