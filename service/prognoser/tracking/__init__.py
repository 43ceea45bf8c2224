"""From samples to a tracker: screening, the filter and diagnosis."""
