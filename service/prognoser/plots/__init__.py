"""Figures of fits and of predictions, drawn with matplotlib."""
