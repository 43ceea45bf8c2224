#!/bin/sh
# Create a battery, send it three samples, and read its bounds.
#     sh examples/curl.sh [URL]
set -eu
battery="${1:-http://127.0.0.1:8000}/v1/batteries/curl-example"

call() {
    curl --silent --show-error --fail-with-body --noproxy 127.0.0.1,localhost --json "$3" --request "$1" "$battery$2"
    echo
}

call PUT "" '{"model": "rover-cell", "cutoff_v": 3.0, "load": {"kind": "constant", "current_a": 2.0}}'

# A prediction falls due every 100 s of the sender's clock. With wait=true, the reply brings it.
call POST "/telemetry?wait=true" '[
    {"time_s": 0, "voltage_v": 4.183, "current_a": 2.0},
    {"time_s": 50, "voltage_v": 3.924, "current_a": 2.0},
    {"time_s": 100, "voltage_v": 3.909, "current_a": 2.0}
]'
