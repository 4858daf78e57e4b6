"""The plain simulator, `verify`, and the conclusions that a run's rows allow."""
