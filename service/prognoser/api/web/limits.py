"""What the service refuses, set above real use. docs/api.md lists them."""

BODY_BYTES = 16 * 2**20
BODY_WAIT_S = 120.0
# Large bodies being received or worked on at once. Smaller ones are bounded by the number of connections.
LARGE_BODY_BYTES = 64 * 2**10
LARGE_BODIES_BYTES = 64 * 2**20
# The same two limits for uploaded logs, which have their own so that they cannot crowd telemetry out.
LOG_BYTES = 128 * 2**20
LOGS_BYTES = 256 * 2**20
UNPACKED_LOG_BYTES = 256 * 2**20
# Parsed, a body of `[{},{},...]` would take twenty times its size.
JSON_CONTAINERS = 500_000
JSON_FIELDS = 1_400_000
OBJECT_FIELDS = 1000

SAMPLES = 100_000
CELL_VOLTAGES = 5_000_000
BATTERIES_IN_UPLOAD = 10_000

CONNECTIONS = 15_000
# What-if, forecast, chance and stateless requests that are running or waiting.
COMPUTATIONS = 256
LOCK_STEP_WAIT_S = 30.0
SLOW_SUBSCRIBER_S = 5.0
