"""Logs that are sent as a request's body."""
