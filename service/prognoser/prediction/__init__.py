"""From a snapshot to bounds: the scenario, its calibration, and the solver."""
