"""Batteries, their configs and their runs under way."""
