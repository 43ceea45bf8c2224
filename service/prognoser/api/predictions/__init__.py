"""Published predictions and alerts, and predictions made on request."""
