"""Other people's servers, which deployments put beside the service."""

import shutil
import socket

from tests.live import Process
from tests.measured import unavailable


class Daemon(Process):
    """An installed program that stays in the foreground, and is ready once it listens on a loopback port."""

    def __init__(self, name, port, *arguments):
        program = shutil.which(name) or shutil.which(name, path="/usr/sbin")
        if not program:
            unavailable(f"{name} is not installed")
        self.port = port
        super().__init__(*arguments, program=[program])

    def is_ready(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self):
        """Gently, so that it ends its own children."""
        if self.process:
            self.process.terminate()
            self.process.wait()
