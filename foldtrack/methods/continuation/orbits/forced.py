from foldtrack.methods.continuation.orbits.base import OrbitKind


class Forced(OrbitKind):
    """The response to a given forcing, with its period. Only the continued parameter varies."""
