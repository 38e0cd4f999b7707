"""A board on a serial line.

`wire` and `codec` are the format, `orders` and `stream` the host's side of the protocol without any
I/O, and `port` and `rig` put these on a real line. On Windows the port is `threaded`.
"""
