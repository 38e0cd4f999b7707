"""HELIC-DAQ, the open controller at github.com/dawbarton/helic-daq, by its protocol version 3.

`wire` is the format and `client` speaks it. `driver` makes a controller that takes setpoints of
that, and `deadman` stands in for the watchdog that the device lacks.
"""
