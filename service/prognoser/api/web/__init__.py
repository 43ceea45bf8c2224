"""What every request passes through: access, limits, parsing and refusals."""
