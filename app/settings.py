"""The service's settings. Each is also an ``ONDA_*`` environment variable."""

import ipaddress
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    FilePath,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def _split(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value


_CommaList = Annotated[list[str], NoDecode, BeforeValidator(_split)]


class StoreSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ONDA_", env_ignore_empty=True)

    store: str = "onda.db"
    idempotency_hours: PositiveFloat = 24
    nats_credentials: FilePath | None = None
    nats_user: str | None = None
    nats_password: SecretStr | None = None
    nats_ca: FilePath | None = None
    nats_cert: FilePath | None = None
    nats_key: FilePath | None = None
    nats_replicas: Annotated[int, Field(ge=1, le=5)] | None = None


class Settings(StoreSettings):
    spec: Path | None = None
    example: str | None = None
    demo: bool = False
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000

    token: SecretStr | None = None
    read_token: SecretStr | None = None
    insecure: bool = False
    allowed_hosts: _CommaList = Field(default_factory=list)
    allowed_origins: _CommaList = Field(default_factory=list)

    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    helpers: Annotated[int, Field(ge=0, le=64)] | None = None
    max_body_bytes: PositiveInt = 32 * 2**20
    max_cells: PositiveInt = 12_000_000
    max_json_depth: PositiveInt = 32
    max_dimension: PositiveInt = 1000
    max_streams: PositiveInt = 1000
    max_subscribers: PositiveInt = 10_000
    max_queue: PositiveInt = 1_000_000
    max_wait: PositiveFloat = 60
    replay_seconds: PositiveFloat = 120
    max_magnitude: Annotated[float, Field(gt=0, le=1e100)] = 1e100

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.spec and self.example:
            raise ValueError("give a spec file or --example, not both")
        if self.read_token and self.token in (None, self.read_token):
            raise ValueError("ONDA_READ_TOKEN needs a different ONDA_TOKEN for writing")
        if not (self.token or self.insecure or is_loopback(self.host)):
            raise ValueError(
                f"listening on {self.host} would let anyone who can reach it write; "
                "set ONDA_TOKEN, or pass --insecure"
            )
        return self


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
