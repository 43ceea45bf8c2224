"""Work that is done apart from any request: predictions, summaries, learning, and removing old history."""
