__version__ = "0.3.0"

#: Each revision of the algorithms, and the releases that have it. Two releases with one revision
#: answer the same samples alike, to the bit. docs/contributing.md says when to add one.
RELEASES = {1: "0.1", 2: "0.2", 3: "0.3"}
REVISION = max(RELEASES)
