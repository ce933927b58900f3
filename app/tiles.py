"""The optional background tiles."""

import re

_URL = re.compile(r"(?P<origin>https?://(\{s\}\.)?[a-z0-9.-]+(:\d+)?)?/(?!/)[^\s\\]*", re.I | re.A)
_FIELDS = {"s", "r", "z", "x", "y", "-y"}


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
