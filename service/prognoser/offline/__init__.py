"""Reading logs, fitting, scoring and plots: the work that needs no service."""
