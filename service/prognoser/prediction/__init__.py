"""From a snapshot to bounds: situation, scenario, solver."""
