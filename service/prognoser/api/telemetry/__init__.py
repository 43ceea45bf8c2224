"""Telemetry in, and its history out."""
