"""Feedback: the control laws, the limits, and identifying a rig to design its controller."""
