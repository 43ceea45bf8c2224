"""Settings of `serve` and `worker`. Each comes from its option, or else from `PROGNOSER_<NAME>`."""

import base64
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AnyHttpUrl, BeforeValidator, Field, SecretStr, field_validator, model_validator
from pydantic_core import PydanticUseDefault
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def _unless_service_link(given: Any) -> Any:
    """For a Service named prognoser, Kubernetes sets PROGNOSER_PORT=tcp://ADDRESS:PORT, which nobody meant for us."""
    if isinstance(given, str) and given.startswith(("tcp://", "udp://", "sctp://")):
        raise PydanticUseDefault
    return given


Port = Annotated[int, Field(ge=0, le=65535)]


class StoreSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PROGNOSER_", env_ignore_empty=True, allow_inf_nan=False)

    database: str = Field("prognoser.db", repr=False)


class ProcessSettings(StoreSettings):
    host: str = "127.0.0.1"
    lease_s: float = Field(5.0, gt=0)
    helpers: int | None = Field(None, ge=0, le=64)
    retention_days: float | None = Field(None, gt=0)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"
    webhook: Annotated[tuple[str, ...], NoDecode] = Field((), repr=False)
    webhook_secret: SecretStr | None = None

    @field_validator("webhook", mode="before")
    @classmethod
    def _addresses(cls, given: Any) -> list[str]:
        """In the environment, spaces part them, since an address may hold a comma."""
        try:
            return list(
                dict.fromkeys(str(AnyHttpUrl(url)) for url in (given.split() if isinstance(given, str) else given))
            )
        except ValueError:
            raise ValueError("each must be an address such as https://ops.example.org/alerts") from None

    @field_validator("webhook_secret")
    @classmethod
    def _can_sign(cls, secret: SecretStr | None) -> SecretStr | None:
        if secret and not _signing_key(secret):
            raise ValueError("after whsec_, a secret must go on in base64")
        return secret

    @property
    def signing_key(self) -> bytes | None:
        return _signing_key(self.webhook_secret) if self.webhook_secret else None


def _signing_key(secret: SecretStr) -> bytes | None:
    """Standard Webhooks writes a key as `whsec_` and base64. Any other text is a key as it stands."""
    text = secret.get_secret_value()
    try:
        return (
            base64.b64decode(text.removeprefix("whsec_"), validate=True) if text.startswith("whsec_") else text.encode()
        )
    except ValueError:
        return None


class WorkerSettings(ProcessSettings):
    metrics_port: Annotated[Port | None, BeforeValidator(_unless_service_link)] = None


class ServerSettings(ProcessSettings):
    port: Annotated[Port, BeforeValidator(_unless_service_link)] = 8000
    worker: bool = True
    max_backlog: int = Field(100_000, ge=1)
    max_websockets: int = Field(5000, ge=1)
    allow_origin: Annotated[tuple[str, ...], NoDecode] = ()
    allow_no_key: bool = False
    # Only from the environment: other users of a machine can read a command line.
    api_key: SecretStr | None = None
    read_key: SecretStr | None = None

    @field_validator("allow_origin", mode="before")
    @classmethod
    def _origins(cls, given: Any) -> list[str]:
        listed = given if isinstance(given, str) else ",".join(given)
        origins = [origin.strip().rstrip("/").lower() for origin in listed.split(",") if origin.strip()]
        for origin in origins:
            if not re.fullmatch(r"[a-z][a-z0-9+.-]*://[^/*\s]+", origin):
                raise ValueError(f"'{origin}' is not an origin such as https://ops.example.org")
        # Browsers leave out the default port.
        return [re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", origin) for origin in origins]

    @field_validator("api_key", "read_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        if key and not re.fullmatch(r"[!-~]([ -~]*[!-~])?", key.get_secret_value()):
            raise ValueError("a key must be printable ASCII with no space at either end")
        return key

    @model_validator(mode="after")
    def _read_key_is_the_weaker(self) -> Self:
        if self.read_key and not self.api_key:
            raise ValueError("PROGNOSER_READ_KEY needs PROGNOSER_API_KEY too, or anyone could write")
        if self.read_key and self.read_key == self.api_key:
            raise ValueError("PROGNOSER_READ_KEY must differ from PROGNOSER_API_KEY")
        return self
