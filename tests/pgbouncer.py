"""A real PgBouncer in transaction mode, in front of the tests' PostgreSQL."""

import shutil
import socket
import tempfile
from contextlib import contextmanager
from pathlib import Path

from prognoser.store.engines import parse_location
from tests.databases import postgres
from tests.live import Process, free_port
from tests.measured import unavailable

# Each transaction gets the next session, wiped clean, so whatever relies on a session fails at once.
_CONFIG = """
[databases]
* = host={host} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
server_reset_query_always = 1
"""


class _Bouncer(Process):
    port = None

    def is_ready(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@contextmanager
def pgbouncer():
    """Yields a function that turns the URL of a test database into its URL through the pooler."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if not program:
        unavailable("PgBouncer is not installed")
    server, port = postgres(), free_port()
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "pgbouncer.ini"
        config.write_text(_CONFIG.format(host=parse_location(server.get_uri()).query["host"], port=port))
        # It refuses to run as root.
        bouncer = _Bouncer(*(["--user", server.system_user] if server.system_user else []), config, program=[program])
        bouncer.port = port
        with bouncer:
            yield lambda url: f"postgresql://postgres@127.0.0.1:{port}/{parse_location(url).database}"
