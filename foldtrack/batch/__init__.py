"""Several runs at once, each in a process of its own.

`plan` lists the runs and `running` sees them through, in the batch's `directory`. `process` starts
a `worker` here, and `cluster` one on Dask. `twin` runs a model beside hardware in the same way, and
`difference` compares the two.
"""
