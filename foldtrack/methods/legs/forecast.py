"""What a backbone foretells of the response to a given forcing.

Where the backbone has the amplitude a at the frequency f₀, with the damping ratio ζ and the forcing
F₀, one mode answers a forcing F with that amplitude at

    f = f₀·(1 ± ζ·√((F/F₀)² − 1))

So the response peaks where F₀ = F. Beyond the last point the mode is taken to bend on as a cubic
spring does, and to keep its damping.
"""

from collections.abc import Sequence

import numpy as np

from foldtrack.protocols.campaign import Range
from foldtrack.protocols.events import Point

#: The points of a backbone that it takes.
FEWEST_POINTS = 3
# A response is measured from this share of its peak on.
_FOOT = 0.2


def forecast(backbone: Sequence[Point], forcing: float, most: float) -> tuple[Range, bool]:
    """The frequencies with both feet and any folds, and whether the peak leans to higher ones.

    The response is taken no further than the amplitude `most`.
    """
    points = sorted(backbone, key=lambda point: point.response_amplitude)
    sizes = np.array([point.response_amplitude for point in points])
    forces, frequencies = np.array([point.parameters[:2] for point in points]).T
    ratios = np.array([point.damping_ratio for point in points], float)
    gains = sizes / forces
    peak = min(forcing * np.interp(forcing, np.maximum.accumulate(forces), gains), most)
    at = peak * np.linspace(_FOOT, 1, 100)
    half = len(sizes) // 2
    bend = (frequencies[-1] - frequencies[half]) / (sizes[-1] ** 2 - sizes[half] ** 2)
    middle = np.interp(at, sizes, frequencies) + bend * np.maximum(at**2 - sizes[-1] ** 2, 0)
    excess = np.maximum((forcing * np.interp(at, sizes, gains) / at) ** 2 - 1, 0)
    widths = middle * np.interp(at, sizes, ratios) * np.sqrt(excess)
    low, high = float((middle - widths).min()), float((middle + widths).max())
    # A fold at the peak must not lie at the very end.
    spare = (high - low) / 10
    span = float(min(low, middle[-1] - spare)), float(max(high, middle[-1] + spare))
    return span, bool(middle[-1] >= middle[0])
