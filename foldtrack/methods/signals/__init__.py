"""From counts to measurements.

`decoding` and `stillness` read the sensor. `fourier` projects a period, and `envelope` a record
that has not settled. `measuring` collects the periods of an order, and `settling` with `decay`
finds their limit. `remainder` tells what the harmonics that nothing solves for do to the orbit.
`channels` digests further sensors, `clipping` watches any sensor for a rail, and `delay` lines the
commands up with the motion.
"""
