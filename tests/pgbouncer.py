"""A real PgBouncer in transaction mode, in front of the tests' PostgreSQL."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

from prognoser.store.engines.pools import parse_location
from tests.daemons import Daemon
from tests.databases import postgres
from tests.live import free_port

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


@contextmanager
def pgbouncer():
    """Yields a function that turns the URL of a test database into its URL through the pooler."""
    server, port = postgres(), free_port()
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder) / "pgbouncer.ini"
        config.write_text(_CONFIG.format(host=parse_location(server.get_uri()).query["host"], port=port))
        # It refuses to run as root.
        with Daemon("pgbouncer", port, *(["--user", server.system_user] if server.system_user else []), config):
            yield lambda url: f"postgresql://postgres@127.0.0.1:{port}/{parse_location(url).database}"
