"""Moving a group, with all that it knows, from one service to another."""
