"""Streams the elements of an XML document, within limits and without entities."""

from collections.abc import Collection, Iterable, Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from oracle.tools.tables import limits
from oracle.tools.tables.table import TableError, over_limit

_MAX_PARTS = 200_000  # Elements within one that is wanted.
_MAX_TAG_BYTES = 4_000_000  # expat reads an unfinished tag or comment anew with each piece.


class _LocalNames(dict[str, str]):
    def __missing__(self, name: str) -> str:
        local = name.rpartition(":")[2]
        if len(self) < 1000:
            self[name] = local
        return local


def elements(
    name: str, pieces: Iterable[bytes | str], wanted: Collection[str]
) -> Iterator[Element]:
    """Yield each outermost element with a wanted name, whole. Tags lose their namespace."""
    local, finished = _LocalNames(), list[Element]()
    builder = TreeBuilder()
    depth = wanted_depth = part_count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal builder, depth, wanted_depth, part_count
        depth += 1
        if depth > limits.MAX_DEPTH:
            raise over_limit(name, "nesting", limits.MAX_DEPTH, "levels")
        if not wanted_depth and local[tag] in wanted:
            builder, wanted_depth, part_count = TreeBuilder(), depth, 0
            parser.CharacterDataHandler = builder.data
        if wanted_depth:
            part_count += 1
            builder.start(local[tag], attributes)

    def end(tag: str) -> None:
        nonlocal depth, wanted_depth
        if wanted_depth:
            element = builder.end(local[tag])
            if depth == wanted_depth:
                finished.append(element)
                wanted_depth, parser.CharacterDataHandler = 0, None
        depth -= 1

    def refuse_entity(*_: object) -> None:
        raise TableError(f"{name} defines XML entities, which are not read")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse_entity
    fed_bytes = open_chars = 0
    try:
        for piece in pieces:
            parser.Parse(piece, False)
            fed_bytes += len(piece)
            open_chars = open_chars + len(piece) if wanted_depth and not finished else 0
            if open_chars > limits.MAX_ROW_CHARS:
                raise over_limit(name, "a row", limits.MAX_ROW_CHARS, "characters")
            if part_count > _MAX_PARTS:
                raise over_limit(name, "a row", _MAX_PARTS, "XML elements")
            if fed_bytes - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                raise over_limit(name, "an XML tag", _MAX_TAG_BYTES, "bytes")
            yield from finished
            finished.clear()
        parser.Parse(b"", True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise TableError(f"{name} is damaged: {error}") from error
    yield from finished
