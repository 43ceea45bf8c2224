"""Predictions that are due, and all that has been published."""
