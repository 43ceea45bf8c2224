"""Groups, their ended runs, and what those have taught."""
