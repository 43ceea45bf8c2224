"""Running other programs to their end."""

import shutil
import subprocess

from tests.live import environment
from tests.measured import unavailable


def tool(name):
    return shutil.which(name) or unavailable(f"{name} is not installed")


def output(*command, env=None):
    done = subprocess.run(command, capture_output=True, text=True, env=environment(env), timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


def node():
    """The command for a Node.js that has WebSockets."""
    needs_flag = output(tool("node"), "--version").startswith(("v20.", "v21."))
    return ["node", "--experimental-websocket"] if needs_flag else ["node"]
