"""From one or more map sources to one Extract. A source's libraries are imported only if used."""

import os
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import osmium

from oracle._errors import BuildError
from oracle._values import Download
from oracle.building.osm.extract import Extract
from oracle.building.osm.sources.formats import detect_format, read_whole
from oracle.building.osm.sources.joining import with_graph
from oracle.building.osm.sources.osm_file import OsmFile, inspect_file, read_osm_files
from oracle.building.osm.sources.overpass import parse_reply, read_elements


@dataclass
class _Parts:
    names: list[str] = field(default_factory=list)
    files: list[OsmFile] = field(default_factory=list)
    replies: list[Extract] = field(default_factory=list)
    graphs: list[Extract] = field(default_factory=list)


def read_sources(
    source: object, keys: Collection[str], warnings: list[str], *, is_vehicle: bool
) -> tuple[str, Extract]:
    """Return a name for the map, and its roads with whatever has one of the keys."""
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise BuildError("the list of maps is empty; name at least one")
    parts = _Parts()
    for each in sources:
        graph = _add(parts, each, keys)
        if graph is not None:
            from oracle.building.osm.sources import osmnx_graph

            name = str(each) if isinstance(each, str | os.PathLike) else "the source"
            parts.graphs.append(osmnx_graph.read_graph(name, graph))
            cautions = osmnx_graph.cautions(graph, is_vehicle=is_vehicle)
            warnings += [caution for caution in cautions if caution not in warnings]

    if len(edited := [file.path.name for file in parts.files if file.has_new_objects]) > 1:
        warnings.append(
            f"{_listed(edited)} each hold objects with negative ids, and equal ids were taken for "
            "one object; if the files were drawn apart, merge them in the editor"
        )
    extracts = parts.replies + parts.graphs
    if parts.files or len(parts.replies) > 1:
        with _reading(" or ".join(str(file.path) for file in parts.files) or "a reply"):
            extracts = [read_osm_files(parts.files, parts.replies, keys), *parts.graphs]
    extract, *graphs = extracts
    for other in graphs:
        extract = with_graph(extract, other)
    return _listed(parts.names), extract


def _listed(names: Sequence[str]) -> str:
    # A name that is not valid Unicode could not be stored.
    return " + ".join(dict.fromkeys(names)).encode(errors="replace").decode()


def _add(parts: _Parts, source: object, keys: Collection[str]) -> Any:
    """Take in one source or, if it is an OSMnx graph, return that."""
    if isinstance(source, str | os.PathLike):
        parts.names.append(Path(source).name)
        with _reading(str(source)):
            return _add_file(parts, Path(source))
    if isinstance(source, Download):
        from oracle.building.osm.sources.download import fetch

        name, extract = fetch(source, keys)
        parts.names.append(name)
        parts.replies.append(extract)
        return None
    if hasattr(source, "is_multigraph"):
        parts.names.append("OSMnx graph")
        return source
    kind = type(source).__name__
    raise BuildError(f"the map must be a path, a Download or an OSMnx graph, not a {kind}")


def _add_file(parts: _Parts, path: Path) -> Any:
    match detect_format(path):
        case "graphml":
            from oracle.building.osm.sources.osmnx_graph import load_graphml

            return load_graphml(path)
        case "json":
            parts.replies.append(read_elements(str(path), parse_reply(str(path), read_whole(path))))
        case file_format:
            parts.files.append(inspect_file(path, file_format))
    return None


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (
        OSError,
        EOFError,
        RuntimeError,
        ValueError,
        IndexError,
        OverflowError,
        zlib.error,
        osmium.InvalidLocationError,
    ) as error:
        if isinstance(error, OSError) and error.strerror:
            raise BuildError(f"cannot read {name}: {error.strerror}") from error
        # It may quote the file, whose bytes must not reach a terminal.
        words = " ".join(str(error).split())[:300]
        cause = "".join(letter if letter.isprintable() else "?" for letter in words)
        raise BuildError(f"{name} is damaged or truncated: {cause}") from error
