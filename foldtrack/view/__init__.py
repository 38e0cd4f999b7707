"""The page that shows runs: served live by `watch`, or saved whole by `report`."""
