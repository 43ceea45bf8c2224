"""Where a vehicle is and has been, what its motion costs, and the ways that lie ahead of it."""
