"""Keys for named batteries."""
