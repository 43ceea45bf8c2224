"""Where the service is, and the key to it."""

import ipaddress
import os
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import quote

import httpx

from prognoser_client.errors import AccessError, InvalidRequestError

DEFAULT_URL = "http://127.0.0.1:8000"


@dataclass(frozen=True)
class Address:
    base: httpx.URL
    headers: dict[str, str] = field(repr=False)

    @classmethod
    def checked(cls, url: str, api_key: str | None) -> Self:
        try:
            base = httpx.URL(url)
            base.host.encode("idna")  # As the resolver will.
        except (httpx.InvalidURL, UnicodeError) as error:
            raise InvalidRequestError(f"the service's URL is not valid: {error}") from None
        if base.scheme not in ("http", "https") or not base.host or base.host[0] == "%" or (base.port or 0) > 65535:
            raise InvalidRequestError(f"the service's URL must look like {DEFAULT_URL}")
        if base.userinfo:
            raise InvalidRequestError("the service's URL must hold no password; set PROGNOSER_API_KEY")
        key = (os.environ.get("PROGNOSER_API_KEY", "") if api_key is None else api_key).strip()
        if not (key.isascii() and key.isprintable()):
            raise AccessError("the API key must be printable ASCII")
        return cls(base.copy_with(query=None, fragment=None), {"Authorization": f"Bearer {key}"} if key else {})

    @property
    def is_local(self) -> bool:
        """No proxy can reach this machine's loopback, whatever the environment says."""
        try:
            host = ipaddress.ip_address(self.base.host)
        except ValueError:
            return f".{self.base.host}".endswith(".localhost")
        return host.is_loopback or host.is_unspecified

    def url(self, path: str, query: dict[str, Any]) -> str:
        given = httpx.QueryParams({name: value for name, value in query.items() if value is not None})
        return f"{self}{path}?{given}".removesuffix("?")

    def __str__(self) -> str:
        return str(self.base).rstrip("/")


def battery_path(battery: str, rest: str = "") -> str:
    return f"/v1/batteries/{_segment(battery, 'a battery id')}{rest}"


def group_path(group: str, rest: str = "") -> str:
    return f"/v1/groups/{_segment(group, 'a group name')}{rest}"


def _segment(name: str, meaning: str) -> str:
    # These would name another route once the path is normalised. The service judges every other name.
    if "/" in name or not name.strip("."):
        raise InvalidRequestError(f"{name!r} is not {meaning}: use letters, digits, '.', '_' and '-'")
    return quote(name, safe="", errors="replace")
