"""Importing the records of the Bristol MATLAB toolbox for control-based continuation."""
