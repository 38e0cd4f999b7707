"""The plant by itself: its flow, the motion that it settles on, its modes and its scales."""
