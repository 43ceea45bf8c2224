"""Batteries, their configs and their loads."""
