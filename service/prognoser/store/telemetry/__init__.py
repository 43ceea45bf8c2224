"""Samples: storing them once, reading them, and removing old ones."""
