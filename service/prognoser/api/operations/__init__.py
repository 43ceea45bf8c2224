"""Probes, metrics and the pages."""
