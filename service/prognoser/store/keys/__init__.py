"""Keys that can send and read for named batteries only."""
