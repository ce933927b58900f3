"""Maps drawn as text. Letters and digits place nodes; anything else only helps the reader."""

import math
from textwrap import dedent
from xml.sax.saxutils import quoteattr

METRES_PER_DEGREE = 6_371_000 * math.pi / 180


def positions(drawing, metres_per_char=25, origin=(0.0, 10.0)):
    """Return {letter: (lat, lon)}. The top left corner lies at the origin, and north is up."""
    step = metres_per_char / METRES_PER_DEGREE
    stretch = 1 / math.cos(math.radians(origin[0]))
    return {
        letter: (origin[0] - row * step, (origin[1] + column * step * stretch + 180) % 360 - 180)
        for row, line in enumerate(dedent(drawing).strip("\n").splitlines())
        for column, letter in enumerate(line)
        if letter.isalnum()
    }


def way_ids(ways):
    return {letters: number for number, letters in enumerate(ways, start=1001)}


def _tags(tags):
    return "".join(
        f"<tag k={quoteattr(key)} v={quoteattr(value)}/>"
        for key, value in tags.items()
        if value is not None
    )


def osm_xml(drawing, ways, nodes=None, relations=(), metres_per_char=25, origin=(0.0, 10.0)):
    """Write a drawing as OSM XML.

    A node's id is ord(letter). `ways` and `nodes` map letters to tags; a way is a residential
    road unless its tags set `highway`, to None if need be. A relation is (tags, members), and a
    member is (role, letters): one letter for a node, more for a way.
    """
    ids = way_ids(ways)
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    for letter, (lat, lon) in sorted(positions(drawing, metres_per_char, origin).items()):
        tags = _tags((nodes or {}).get(letter, {}))
        lines.append(f'<node id="{ord(letter)}" lat="{lat:.7f}" lon="{lon:.7f}">{tags}</node>')
    for letters, tags in ways.items():
        refs = "".join(f'<nd ref="{ord(letter)}"/>' for letter in letters)
        tags = _tags({"highway": "residential"} | tags)
        lines.append(f'<way id="{ids[letters]}">{refs}{tags}</way>')
    for number, (tags, members) in enumerate(relations, start=2001):
        refs = "".join(
            f'<member type="node" ref="{ord(letters)}" role="{role}"/>'
            if len(letters) == 1
            else f'<member type="way" ref="{ids.get(letters, 9999)}" role="{role}"/>'
            for role, letters in members
        )
        lines.append(f'<relation id="{number}">{refs}{_tags(tags)}</relation>')
    return "\n".join([*lines, "</osm>\n"])
