"""prognoser beside its last release and its peers, on the same work in one run: make bench."""

import argparse
from pathlib import Path

from benchmarks import mathematics_rows, peer_rows, service_rows
from benchmarks.table import RELEASE


def main() -> None:
    parts = {
        "predicting": lambda: mathematics_rows.predicting(arguments.released_source),
        "learning": lambda: mathematics_rows.learning(arguments.released_source),
        "peers": lambda: peer_rows.rows(arguments.peer_python),
        "service": lambda: service_rows.rows(arguments.released_source),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", required=True, help="A Python that has progpy and prog-server.")
    parser.add_argument("--released-source", required=True, type=Path, help=f"The folder `service` at {RELEASE}.")
    parser.add_argument("--only", choices=parts, nargs="+")
    arguments = parser.parse_args()
    for name in arguments.only or parts:
        rows = list(parts[name]())
        print("\n| Work | prognoser | Beside | Ratio |\n|---|---|---|---|")
        print(*(f"| {' | '.join(row)} |" for row in rows), sep="\n", flush=True)


main()
