"""Bounding boxes as people type them."""

from oracle._for_app import BoundingBox


def parse_bbox(text: str) -> BoundingBox:
    """Read WEST,SOUTH,EAST,NORTH. The ValueError's message follows the parameter's name."""
    try:
        west, south, east, north = map(float, text.split(","))
    except ValueError:
        raise ValueError("must be four numbers: west,south,east,north") from None
    if not (-180 <= west <= 180 and -180 <= east <= 180):
        raise ValueError("must have west and east between -180 and 180")
    if not -90 <= south <= north <= 90:
        raise ValueError("must have south below north, both between -90 and 90")
    return west, south, east, north
