"""Plants, the simulated rig, the virtual clock and the device emulator."""
