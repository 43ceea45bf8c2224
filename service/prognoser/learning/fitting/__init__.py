"""Model files, from measured discharges or from a datasheet."""
