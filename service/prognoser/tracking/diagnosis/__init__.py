"""Which readings to believe, and what is wrong."""
