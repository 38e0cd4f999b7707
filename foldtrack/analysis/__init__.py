"""What needs a model of the plant: reference orbits and stability charts."""
