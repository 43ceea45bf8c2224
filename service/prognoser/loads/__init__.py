"""Future loads as surrogate variables."""
