"""The `prognoser-mavlink` command."""

import argparse
import json
import math
import re
import signal
import socket
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from prognoser_client.address import DEFAULT_URL
from prognoser_client.blocking import Client
from prognoser_client.client import RETRY_FOR_S
from prognoser_client.errors import InvalidRequestError
from prognoser_client.feeding import amend, exit_on_error, say

_ENDPOINT = re.compile(r"(?P<kind>udp|udpin|udpout):(?P<host>[^:]+):(?P<port>[0-9]{1,5})")
# Flights are short, so a new battery is predicted for more often than the service's default.
EVERY_S = 10.0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="prognoser-mavlink", description="Send a MAVLink vehicle's battery readings to a prognoser service."
    )
    add = parser.add_argument
    add("source", help="udpin:HOST:PORT to listen, udpout:HOST:PORT to call, or a .tlog file")
    add("--battery", required=True, metavar="ID", help="the battery's id in the service")
    add("--url", default=DEFAULT_URL, help="the service (%(default)s); its key is read from PROGNOSER_API_KEY")
    add("--model", metavar="NAME|FILE", help="a preset, or a file from `prognoser fit`; needed for a new battery")
    add("--series", type=int, metavar="N", help="modelled cells in series")
    add("--parallel", type=int, metavar="N", help="strings in parallel")
    add("--cutoff-v", type=float, metavar="VOLTS", help="one modelled cell's cut-off")
    add("--every-s", type=float, metavar="SECONDS", help=f"time between predictions ({EVERY_S:g} for a new battery)")
    add("--system", type=int, metavar="N", help="the vehicle's MAVLink system id (the first autopilot heard)")
    add("--instance", type=int, default=0, metavar="N", help="which of its batteries, as in BATTERY_STATUS.id (0)")
    add("--send", choices=("power", "current"), default="power", help="what the vehicle holds steady (power)")
    add("--keep-health", action="store_true", help="carry learned health over a reboot: the pack is never swapped")
    add("--send-time-remaining", action="store_true", help="tell the ground station the bounds and alerts")
    return parser


def main() -> None:
    options = _parser().parse_args()
    if find_spec("pymavlink") is None:
        raise SystemExit("Error: the bridge needs pymavlink: pip install pymavlink")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with exit_on_error():
            _bridge(options)
    except OSError as error:
        raise SystemExit(f"Error: {error.filename or options.source!r}: {error.strerror or error}") from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None


def _bridge(options: argparse.Namespace) -> None:
    from prognoser_client.mavlink.bridge import listen, read_tlog
    from prognoser_client.mavlink.vehicle import Vehicle
    from prognoser_client.relay.uplink import Uplink

    vehicle = Vehicle(options.system, options.instance, options.send)
    endpoint = _endpoint(options.source)
    if endpoint is None and options.send_time_remaining:
        raise InvalidRequestError("--send-time-remaining needs a UDP endpoint")
    stamped = [] if endpoint else read_tlog(Path(options.source), vehicle)
    with Client(options.url, retry_for_s=math.inf if endpoint else RETRY_FOR_S) as client:
        battery = amend(client, options.battery, _changes(options), new={"prediction": {"every_s": EVERY_S}})
        uplink = Uplink(client, battery, live=endpoint is not None, keep_health=options.keep_health)
        if endpoint is None:
            uplink.send(stamped)
        else:
            calls, address = endpoint
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
                link.connect(address) if calls else link.bind(address)
                say("Listening on {}:{}. Ctrl-C stops.".format(*link.getsockname()))
                listen(link, calls, vehicle, uplink, options.send_time_remaining)
        say(str(uplink.report))


def _endpoint(source: str) -> tuple[bool, tuple[str, int]] | None:
    """Whether to call, and the address; None for a file."""
    if (found := _ENDPOINT.fullmatch(source)) and int(found["port"]) <= 65535:
        return found["kind"] == "udpout", (found["host"], int(found["port"]))
    if not Path(source).is_file():
        raise InvalidRequestError(f"{source} is neither a file nor udpin:HOST:PORT or udpout:HOST:PORT")
    return None


def _changes(options: argparse.Namespace) -> dict[str, Any]:
    changes = {name: getattr(options, name) for name in ("model", "series", "parallel", "cutoff_v")}
    changes["discharge_sign"] = "positive"
    if options.model is not None and (Path(options.model).is_file() or options.model.endswith(".json")):
        try:
            changes["model"] = json.loads(Path(options.model).read_bytes())
        except ValueError as error:
            raise InvalidRequestError(f"--model {options.model} is not JSON: {error}") from None
    if options.every_s is not None:
        changes["prediction"] = {"every_s": options.every_s}
    return {name: value for name, value in changes.items() if value is not None}


if __name__ == "__main__":
    main()
