"""The `prognoser-mavlink` command."""

import argparse
import math
import signal
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from prognoser_client.address import DEFAULT_URL
from prognoser_client.blocking import Client
from prognoser_client.client import RETRY_FOR_S
from prognoser_client.errors import InvalidRequestError
from prognoser_client.feeding import exit_on_error, say
from prognoser_client.mavlink.links import FORMS, open_link
from prognoser_client.relay.config import EVERY_S, Setup, config_changes
from prognoser_client.relay.uplink import Uplink
from prognoser_client.version import __version__

# In --battery, this stands for each vehicle's system id.
SYSTEM = "{system}"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="prognoser-mavlink", description="Send a MAVLink vehicle's battery and motion to a prognoser service."
    )
    add = parser.add_argument
    add("--version", action="version", version=f"%(prog)s {__version__}")
    add("source", help=f"a .tlog file, or a link: {FORMS}")
    add("--battery", required=True, metavar="ID", help=f"the battery's id; with {SYSTEM} in it, one for each vehicle")
    add("--url", default=DEFAULT_URL, help="the service (%(default)s); its key is read from PROGNOSER_API_KEY")
    add("--group", metavar="NAME", help="a group in the service, whose config and learning the battery takes")
    add(
        "--model",
        metavar="NAME|FILE|JSON",
        help="a preset, a file from `prognoser fit`, or a datasheet as JSON; a new battery needs it or --group",
    )
    add("--series", type=int, metavar="N", help="modelled cells in series")
    add("--parallel", type=int, metavar="N", help="strings in parallel")
    add("--cutoff-v", type=float, metavar="VOLTS", help="one modelled cell's cut-off")
    add("--every-s", type=float, metavar="SECONDS", help=f"time between predictions ({EVERY_S:g} for a new battery)")
    add("--system", type=_byte, action="append", metavar="N", help="a vehicle's system id (the first autopilot heard)")
    add("--component", type=_byte, default=1, metavar="N", help="what reports the battery (1, the autopilot)")
    add("--instance", type=_byte, default=0, metavar="N", help="which of its batteries, as in BATTERY_STATUS.id (0)")
    add("--send", choices=("power", "current"), default="power", help="what the vehicle holds steady (power)")
    add("--keep-health", action="store_true", help="carry learned health over a reboot: the pack is never swapped")
    add("--no-home", action="store_true", help="leave the battery's `home` as it is, and not as the autopilot returns")
    add("--no-mission", action="store_true", help="do not make the autopilot's mission the battery's load")
    add("--ignore-arming", action="store_true", help="take any load for work, as in a discharge on the bench")
    sending = parser.add_mutually_exclusive_group().add_argument
    sending(
        "--send-time-remaining",
        action="store_true",
        help="tell the ground station the bounds, when to turn back, and alerts",
    )
    sending("--listen-only", action="store_true", help="send nothing, not even a request for missing messages")
    return parser


def _byte(text: str) -> int:
    if not (text.isdecimal() and int(text) <= 255):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 255")
    return int(text)


def main() -> None:
    options = _parser().parse_args()
    if find_spec("pymavlink") is None:
        raise SystemExit("Error: the bridge needs pymavlink: pip install pymavlink")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with exit_on_error(), ExitStack() as stack:
            _bridge(options, stack)
    except OSError as error:
        raise SystemExit(f"Error: {error.filename or options.source!r}: {error.strerror or error}") from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None


def _bridge(options: argparse.Namespace, stack: ExitStack) -> None:
    from prognoser_client.mavlink.bridge import Bridge, Manners
    from prognoser_client.mavlink.fleet import Fleet, read_tlog
    from prognoser_client.mavlink.navigation import Following
    from prognoser_client.mavlink.vehicle import Vehicle

    several, systems = SYSTEM in options.battery, set(options.system or ())
    if len(systems) > 1 and not several:
        raise InvalidRequestError(f"each --system needs a battery of its own: put {SYSTEM} in --battery")
    make_vehicle = partial(
        Vehicle,
        instance=options.instance,
        send=options.send,
        component=options.component,
        following=Following(not options.no_home, not options.no_mission),
        tells_arming=not options.ignore_arming,
    )
    fleet = Fleet(make_vehicle, systems, several=several)
    changes = config_changes(vars(options))
    setup = Setup(changes=changes, same_pack=options.keep_health, runs="manual", how_to_create="--model or --group")
    if link := open_link(options.source):
        stack.callback(link.close)
    elif not Path(options.source).is_file():
        raise InvalidRequestError(f"{options.source} is neither a file nor {FORMS}")
    elif options.send_time_remaining:
        raise InvalidRequestError("--send-time-remaining needs a live link")
    client = stack.enter_context(Client(options.url, retry_for_s=math.inf if link else RETRY_FOR_S))
    uplinks: dict[str, Uplink] = {}

    def connect(system: int | None) -> Uplink:
        name = options.battery.replace(SYSTEM, str(system))
        if name not in uplinks:
            tell = (lambda line: say(f"{name}: {line}")) if several else say
            battery = setup.apply(client, name)
            uplinks[name] = Uplink(
                client, battery, tell, resume_within_s=math.inf if link else None, keep_health=options.keep_health
            )
        return uplinks[name]

    if link is None:
        for system, stamped in read_tlog(Path(options.source), fleet).items():
            connect(system).send(stamped)
    else:
        if not several:
            # A wrong setting is then refused at once, and not when the vehicle is first heard.
            connect(None)
        say(f"Listening on {link.name}. Ctrl-C stops.")
        Bridge(link, fleet, connect, Manners(not options.listen_only, options.send_time_remaining)).run()
    for uplink in uplinks.values():
        uplink.tell(str(uplink.report))


if __name__ == "__main__":
    main()
