"""Building the real Dockerfile and running its image: with Docker, or with buildah where no container may start."""

import itertools
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
IMAGE = "prognoser-check"
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "prognoser-image-check"


@dataclass(frozen=True)
class Container:
    """How to run the image. Its root is always read-only, and /data is the engine's one volume."""

    user: str | None = None
    env: dict = field(default_factory=dict)
    # Published on loopback.
    port: int | None = None
    # A folder of the host, to be read at /input.
    inputs: Path | None = None


def call(*command):
    """What it printed. What it complains of goes to the terminal."""
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def choose_engine(folder):
    """The one that ENGINE names, or else Docker if it answers."""
    name = os.environ.get("ENGINE")
    if not name:
        answers = shutil.which("docker") and subprocess.run(["docker", "info"], capture_output=True).returncode == 0
        name = "docker" if answers else "buildah"
    return Docker() if name == "docker" else Buildah(folder)


def _options(container, env):
    options = [f"--env={name}={value}" for name, value in (container.env | env).items()]
    options += [f"--user={container.user}"] if container.user else []
    return options + ([f"--volume={container.inputs}:/input:ro"] if container.inputs else [])


class Docker:
    def __init__(self):
        self._label = f"{IMAGE}-{os.getpid()}"
        self._volumes = []

    def build(self):
        """Returns the image's config."""
        call("docker", "build", "--tag", IMAGE, ROOT)
        return json.loads(call("docker", "image", "inspect", IMAGE))[0]["Config"]

    def new_volume(self):
        self._volumes.append(call("docker", "volume", "create"))

    def command(self, container, *arguments):
        options = ["--rm", "--read-only", "--cap-drop=ALL", f"--label={self._label}"]
        options += [f"--volume={self._volumes[-1]}:/data", *_options(container, {})]
        options += [f"--publish=127.0.0.1:{container.port}:{container.port}"] if container.port else []
        return ["docker", "run", *options, IMAGE, *arguments]

    def command_beside(self, container, *arguments):
        """In the running container that serves a port."""
        return ["docker", "exec", self._serving(container), *arguments]

    def signal(self, container, _process, number):
        call("docker", "kill", f"--signal={number.name}", self._serving(container))

    def close(self):
        for left in call("docker", "ps", "--quiet", f"--filter=label={self._label}").split():
            call("docker", "rm", "--force", left)
        for volume in self._volumes:
            call("docker", "volume", "rm", volume)

    def _serving(self, container):
        return call("docker", "ps", "--quiet", f"--filter=label={self._label}", f"--filter=publish={container.port}")


class Buildah:
    """Needs root on Debian, and pulls no image: a minimal Debian with Python stands in for the Dockerfile's base.

    That and the wheels come from wherever this machine's apt and pip get theirs, and are kept for the next time.
    """

    def __init__(self, folder):
        if not (shutil.which("buildah") and shutil.which("debootstrap") and os.geteuid() == 0):
            raise RuntimeError("The image's check needs Docker, or else root on Debian with buildah and debootstrap.")
        self._folder, self._numbers = folder, itertools.count()
        # A store of its own, so that the stand-in never passes for the real base elsewhere.
        self._buildah = ["buildah", f"--root={CACHE}/storage", f"--runroot={CACHE}/run"]
        self._container = None

    def build(self):
        """Returns the image's config."""
        dockerfile = (ROOT / "Dockerfile").read_text()
        base, python = re.search(r"FROM (python:([\d.]+)\S*)", dockerfile).groups()
        if base not in self._call("images", "--format={{.Name}}:{{.Tag}}"):
            self._make_base(base, python)
        extras = re.search(r'"\.(\[.*\])"', dockerfile)[1]
        wheels = ["--dest", CACHE / "wheels", "--python-version", python, "--only-binary=:all:"]
        wanted = ["--constraint", ROOT / "constraints.txt", f"{ROOT}{extras}", "hatchling"]
        call(sys.executable, "-m", "pip", "download", "--quiet", *wheels, *wanted)
        options = ["--pull-never", "--isolation=chroot", "--format=docker", f"--volume={CACHE}/wheels:/wheels:ro"]
        self._call("bud", *options, "--tag", IMAGE, ROOT)
        return self.open()

    def open(self):
        self._container = self._call("from", "--pull-never", IMAGE)
        self._root = Path(self._call("mount", self._container))
        return json.loads(self._call("inspect", "--type=image", IMAGE))["Docker"]["config"]

    def new_volume(self):
        """As Docker makes one: with the owner and the mode that the image gives its folder."""
        self._volume = self._folder / f"volume-{next(self._numbers)}"
        call("cp", "--archive", self._root / "data", self._volume)

    def command(self, container, *arguments):
        # buildah has no read-only root. But no user other than root can write to the image except in these folders.
        sealed = [f"--volume={self._root}{path}:{path}:ro" for path in ("/tmp", "/var/tmp", "/run/lock")]
        # The container shares this machine's network.
        options = _options(container, {"PROGNOSER_HOST": "127.0.0.1"})
        options += ["--isolation=chroot", f"--volume={self._volume}:/data", *sealed]
        return [*self._buildah, "run", *options, self._container, "--", *arguments]

    command_beside = command

    def signal(self, _container, process, number):
        """To the container's own process, since buildah does not pass every signal on."""
        with suppress(psutil.NoSuchProcess):
            descendants = psutil.Process(process.pid).children(recursive=True)
            next(each for each in descendants if each.name() == "prognoser").send_signal(number)

    def close(self):
        self._call("rm", "--all")
        self._call("rmi", "--prune")

    def _call(self, *arguments):
        return call(*self._buildah, *arguments)

    def _make_base(self, name, python):
        targets = call("apt-get", "indextargets", "--format=$(REPO_URI) $(RELEASE)", "Label: Debian", "Component: main")
        mirror, release = min((line.split() for line in targets.splitlines()), key=lambda target: len(target[1]))
        container = self._call("from", "scratch")
        root = Path(self._call("mount", container))
        call("debootstrap", "--variant=minbase", f"--include=python{python}-venv,python3-pip", release, root, mirror)
        shutil.rmtree(root / "var/cache/apt/archives")
        (root / "usr/local/bin/python").symlink_to(f"/usr/bin/python{python}")
        (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
        self._call("config", "--env=PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", container)
        self._call("commit", "--format=docker", "--rm", container, name)
