"""HTTP and WebSocket: routes, keys and limits."""
