"""Who may do what: keys, and the origins of web pages."""

import base64
import binascii
import hashlib
import hmac
import ipaddress
import re

from pydantic import SecretStr
from starlette.types import Scope

from prognoser.api.web.errors import Refusal
from prognoser.settings import ServerSettings

KEY_PROTOCOL = "bearer."
# These POSTs compute and store nothing.
_ONLY_READS = re.compile(r"/v1(/batteries/[^/]+)?/predictions")
_LOCAL_SUFFIXES = (".localhost", ".local", ".internal")


def read_only() -> Refusal:
    return Refusal(403, "read_only", "This key only reads. Writing needs the service's PROGNOSER_API_KEY.")


class Access:
    def __init__(self, settings: ServerSettings) -> None:
        self._write_key, self._read_key = _stored(settings.api_key), _stored(settings.read_key)
        self._origins = settings.allow_origin

    def check(self, scope: Scope, headers: dict[bytes, bytes]) -> bool:
        """Whether the caller may write. Raises if it may not do what it asks."""
        if b"origin" in headers:
            self._check_origin(
                headers[b"origin"].decode("latin-1").lower(), headers.get(b"host", b"").decode("latin-1")
            )
        if not self._write_key:
            return True
        # Digests have one length, so the comparison does not give away the key's either.
        offered = hashlib.sha256(_offered_key(scope, headers)).digest()
        writes, reads = hmac.compare_digest(offered, self._write_key), hmac.compare_digest(offered, self._read_key)
        if not (writes or reads):
            message = "The key is missing or wrong. Send it as the header 'Authorization: Bearer KEY'."
            raise Refusal(401, "unauthorized", message, headers={"WWW-Authenticate": "Bearer"})
        if not (writes or _only_reads(scope)):
            raise read_only()
        return writes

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
