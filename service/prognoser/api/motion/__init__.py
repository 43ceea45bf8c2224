"""Where the vehicles are."""
