"""Online battery prognostics: bounds on the time to end of discharge."""
