"""Groups and what they have learned."""
