"""Runs, and what they show of each pack."""
