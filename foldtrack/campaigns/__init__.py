"""Reading, checking and writing campaign files.

`load` layers a file over the plant's defaults, `values` checks each key against the `schema`, and
`consistency` checks keys against each other. `render` writes a campaign out again.
"""
