"""Alerts that are still to be posted to the addresses that the operator has named."""
