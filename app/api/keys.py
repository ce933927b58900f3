"""API keys."""

import hashlib
import hmac
from collections.abc import Iterable

from pydantic import SecretStr

from oracle import QueryError


class UnauthorizedError(QueryError):
    """The request has no valid key."""

    code = "unauthorized"


def require_key(keys: tuple[SecretStr, ...], headers: Iterable[tuple[bytes, bytes]]) -> None:
    """Let the request pass if it has one of the keys, or if there are none."""
    if not keys:
        return
    offered = _offered_key(headers)
    if offered is None:
        raise UnauthorizedError("send an API key in X-API-Key, or as Authorization: Bearer KEY")
    # Digests have one length and every key is tried, so the time taken gives nothing away.
    digest = _digest(offered)
    matches = [hmac.compare_digest(digest, _digest(k.get_secret_value().encode())) for k in keys]
    if not any(matches):
        raise UnauthorizedError("this API key is not one of the server's")


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()


def _offered_key(headers: Iterable[tuple[bytes, bytes]]) -> bytes | None:
    bearer = None
    for name, value in headers:
        if name == b"x-api-key":
            return value
        if name == b"authorization" and value[:7].lower() == b"bearer ":
            bearer = value[7:].strip()
    return bearer
