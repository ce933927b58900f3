"""The server's settings. docs/deployment.md has their table."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from oracle import OracleError

_URL = re.compile(r"(?P<origin>https?://(\{s\}\.)?[a-z0-9.-]+(:\d+)?)?/(?!/)[^\s\\]*", re.I | re.A)
_FIELDS = {"s", "r", "z", "x", "y", "-y"}
_PREFIX = "NEAREST_"


def check_tile_url(url: str) -> str:
    fields = set(re.findall(r"\{(.*?)\}", url))
    placed = {"z", "x"} <= fields and fields & {"y", "-y"}
    if not (_URL.fullmatch(url) and placed and fields <= _FIELDS):
        raise ValueError("give a URL like https://tiles.example.org/{z}/{x}/{y}.png")
    return url


def tile_source(url: str | None) -> str:
    """Return what a content security policy must allow, beyond the page's own origin."""
    match = _URL.fullmatch(url or "")
    return (match["origin"] or "").replace("{s}", "*") if match else ""


class StartError(OracleError):
    """The server cannot start, for a reason that the operator can mend."""


def _split_commas(value: object) -> object:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("["):
        raise ValueError("separate the values with commas, without brackets or quotes")
    values = [part.strip() for part in value.split(",") if part.strip()]
    if not values:
        # A list of keys that came out blank must not leave the service open.
        raise ValueError("give at least one value, or leave the variable unset")
    return values


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


_Commas = BeforeValidator(_split_commas)
_Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Count = Annotated[int, Field(ge=1)]


class Settings(BaseSettings):
    """Each field is read from the variable of its name with NEAREST_ in front."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, frozen=True)

    oracle: Path
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    workers: _Count = 1

    api_keys: Annotated[tuple[SecretStr, ...], NoDecode, _Commas] = ()
    cors_origins: Annotated[tuple[str, ...], NoDecode, _Commas] = ()
    max_body_bytes: _Count = 4 * 1024 * 1024
    threads: _Count = 2
    max_searches: _Count = 256
    max_batches: _Count = 16
    request_s: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 30.0

    cache_s: Annotated[int, Field(ge=0)] = 0
    reload_s: _Seconds = 1.0
    run_dir: Path | None = None
    snapshot: bool = True
    drain_s: _Seconds = 2.0
    shutdown_s: _Count = 20
    keep_alive_s: _Count = 75

    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(_lower)] = (
        "info"
    )
    log_queries: bool = False

    tile_url: Annotated[str, AfterValidator(check_tile_url)] | None = None
    tile_credit: str = ""

    more_oracles: Annotated[tuple[Path, ...], NoDecode, _Commas] = ()

    def files(self) -> dict[str, Path]:
        """Return the oracle files by the names that requests know them by, the default first."""
        files: dict[str, Path] = {}
        for path in (self.oracle, *self.more_oracles):
            # A file's name need not be valid UTF-8, but replies and metrics must be.
            name = path.stem.encode(errors="replace").decode()
            if name in files:
                raise StartError(
                    f"{files[name]} and {path} would both be oracle={name}; rename one of them"
                )
            files[name] = path
        return files


def read_settings(**flags: Any) -> Settings:
    """Read the environment. Flags that are not None win over it."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        if fault["type"] == "missing":
            raise StartError(
                "name the oracle file, with `nearest serve FILE` or NEAREST_ORACLE=FILE"
            ) from None
        where = f"--{name}" if name in given else _PREFIX + name.upper()
        raise StartError(f"{where}: {fault['msg'].removeprefix('Value error, ')}") from None
