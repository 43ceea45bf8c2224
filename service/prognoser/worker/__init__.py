"""Work that is done apart from any request: predictions, and removing old history."""
