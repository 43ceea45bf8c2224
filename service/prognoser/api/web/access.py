"""Who may do what: keys, and the origins of web pages."""

import base64
import binascii
import hashlib
import hmac
import ipaddress
import re
from collections.abc import Iterable
from typing import NamedTuple

from pydantic import SecretStr
from starlette.requests import HTTPConnection
from starlette.types import Scope

from prognoser.api.keys.keyring import Keyring
from prognoser.api.web.errors import Refusal
from prognoser.settings import ServerSettings
from prognoser.store.keys import keys

KEY_PROTOCOL = "bearer."
# These POSTs compute and store nothing.
_ONLY_READS = re.compile(r"/v1(/batteries/[^/]+)?/predictions|/v1/routes/read")
# All that a key for named batteries may ask, so a new route is closed to it until it is added here. Each group is a
# battery's id. Those in the body of `POST /v1/telemetry` are checked once it is parsed.
_FOR_BATTERY_KEYS = re.compile(
    r"GET /v1/batteries/([^/]+)(?:/.*)?"
    r"|POST /v1/batteries/([^/]+)/(?:telemetry|predictions|runs)"
    r"|PUT /v1/batteries/([^/]+)/load|PATCH /v1/batteries/([^/]+)/home"
    r"|POST /v1/telemetry|GET /v1/access|GET /v1/models"
)
_LOCAL_SUFFIXES = (".localhost", ".local", ".internal")


class Grant(NamedTuple):
    """What a caller's key allows."""

    may_write: bool
    batteries: frozenset[str] | None = None
    """None for one of the service's own keys, which are for all."""
    digest: str | None = None
    """Of a key that can be revoked."""

    def check_batteries(self, ids: Iterable[str]) -> None:
        if self.batteries is not None and (others := sorted(set(ids) - self.batteries)):
            raise Refusal(403, "forbidden", f"This key is not for the battery '{others[0]}'.")


def grant_of(connection: HTTPConnection) -> Grant:
    grant: Grant = connection.scope["grant"]
    return grant


def read_only() -> Refusal:
    return Refusal(403, "read_only", "This key only reads. Writing needs the service's PROGNOSER_API_KEY.")


def unauthorized() -> Refusal:
    message = "The key is missing, wrong or revoked. Send it as the header 'Authorization: Bearer KEY'."
    return Refusal(401, "unauthorized", message, headers={"WWW-Authenticate": "Bearer"})


class Access:
    def __init__(self, settings: ServerSettings, keyring: Keyring) -> None:
        self._write_key, self._read_key = _stored(settings.api_key), _stored(settings.read_key)
        self._origins, self._keyring = settings.allow_origin, keyring

    async def check(self, scope: Scope, headers: dict[bytes, bytes]) -> Grant:
        """Raises if the caller may not do what it asks."""
        if b"origin" in headers:
            self._check_origin(
                headers[b"origin"].decode("latin-1").lower(), headers.get(b"host", b"").decode("latin-1")
            )
        if not self._write_key:
            return Grant(may_write=True)
        key = _offered_key(scope, headers)
        # Digests have one length, so the comparison does not give away the key's either.
        offered = hashlib.sha256(key).digest()
        writes, reads = hmac.compare_digest(offered, self._write_key), hmac.compare_digest(offered, self._read_key)
        if not (writes or reads):
            return await self._check_battery_key(scope, key)
        if not (writes or _only_reads(scope)):
            raise read_only()
        return Grant(writes)

    async def _check_battery_key(self, scope: Scope, key: bytes) -> Grant:
        digest = keys.digest_of_key(key)
        batteries = await self._keyring.batteries_of(digest) if key.startswith(keys.PREFIX.encode()) else None
        if batteries is None:
            raise unauthorized()
        allowed = _FOR_BATTERY_KEYS.fullmatch(f"{scope.get('method', 'GET')} {scope['path']}")
        if allowed is None:
            raise Refusal(403, "forbidden", "This key only sends and reads for its own batteries.")
        grant = Grant(True, batteries, digest)
        grant.check_batteries(filter(None, allowed.groups()))
        return grant

    def _check_origin(self, origin: str, host: str) -> None:
        is_own = origin.partition("://")[2] == host.lower()
        # Anyone can point a public name of theirs at this address. Their page would not have the key, if there is one.
        if origin not in self._origins and not (is_own and (self._write_key or _is_private_name(host.lower()))):
            message = "Pages from this origin may not use the service. Allow it with --allow-origin."
            raise Refusal(403, "forbidden_origin", message)


def _stored(key: SecretStr | None) -> bytes:
    return hashlib.sha256(key.get_secret_value().encode()).digest() if key else b""


def _offered_key(scope: Scope, headers: dict[bytes, bytes]) -> bytes:
    scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
    if scheme.lower() == b"bearer":
        return key.strip()
    # A browser cannot set headers on a WebSocket, but can offer subprotocols.
    for protocol in scope.get("subprotocols", ()):
        if protocol.startswith(KEY_PROTOCOL):
            try:
                return base64.urlsafe_b64decode(protocol.removeprefix(KEY_PROTOCOL) + "==")
            except (binascii.Error, ValueError):
                break
    return b""


def _only_reads(scope: Scope) -> bool:
    method = scope.get("method", "GET")
    return method in ("GET", "HEAD") or (method == "POST" and _ONLY_READS.fullmatch(scope["path"]) is not None)


def _is_private_name(host: str) -> bool:
    name = re.sub(r":\d+$", "", host)
    try:
        ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return "." not in name or name.endswith(_LOCAL_SUFFIXES)
    return True
