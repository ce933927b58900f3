"""OSRM's options. These models both check them and describe them in OpenAPI."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PrivateAttr

from app.api.requests import Model, Work

_NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
_INDEX = "[0-9]{1,9}"
_SHORT_BYTES = 120  # Of coordinates: a handful of stops, which should not queue behind batches.

ANNOTATIONS = ("duration", "distance", "weight", "speed", "nodes", "datasources")


def _each(element: str, separator: str = ";") -> str:
    return f"({element})({separator}({element}))*"


def _text(pattern: str, description: str, default: str | None = None) -> Any:
    return Field(default, pattern=f"^({pattern})$", description=description)


def _true_or_false(value: object) -> bool:
    if value not in ("true", "false"):
        raise ValueError("give true or false")
    return value == "true"


Flag = Annotated[bool, BeforeValidator(_true_or_false)]


class OsrmQuery(Model):
    bearings: str | None = _text(
        _each("-?[0-9]{1,5},-?[0-9]{1,5}|"), "`DEGREES,RANGE` or nothing for each point, with `;`."
    )
    radiuses: str | None = _text(
        _each(f"{_NUMBER}|unlimited|"), "Metres, `unlimited` or nothing for each point, with `;`."
    )
    approaches: str | None = _text(
        _each("unrestricted|curb|opposite|"), "`unrestricted` or nothing for each point, with `;`."
    )
    hints: str | None = Field(None, description="Ignored.")
    snapping: Literal["default", "any"] = Field("default", description="Ignored.")
    generate_hints: Flag = Field(True, description="Give each waypoint an empty `hint`.")
    skip_waypoints: Flag = Field(False, description="Leave the waypoints out of the reply.")

    _coordinates: tuple[str, int] = PrivateAttr(("", 0))

    @property
    def coordinates(self) -> tuple[str, int]:
        """The path's text of them, and where in the URL it starts."""
        return self._coordinates

    def set_coordinates(self, text: str, position: int) -> None:
        self._coordinates = text, position

    @classmethod
    def until_s(cls, fields: Any) -> None:
        return None

    def size_of_work(self) -> Work:
        return Work.SEARCH if len(self._coordinates[0]) <= _SHORT_BYTES else Work.BATCH


class OsrmRouteQuery(OsrmQuery):
    steps: Flag = Field(False, description="Give each leg its directions.")
    geometries: Literal["polyline", "polyline6", "geojson"] = "polyline"
    overview: Literal["simplified", "full", "by_legs", "false"] = "simplified"
    annotations: str = _text(
        f"true|false|{_each('|'.join(ANNOTATIONS), ',')}",
        f"`true`, `false`, or some of {', '.join(ANNOTATIONS)}, with commas.",
        "false",
    )
    continue_straight: Literal["default", "true", "false"] = Field(
        "default", description="With `true`, leave each stop in the direction of arrival."
    )
    alternatives: str = _text(
        f"true|false|{_INDEX}", "`true`, `false` or a number. One route is given.", "false"
    )
    waypoints: str | None = _text(_each(_INDEX), "The indexes of all the points, with `;`.")


class OsrmTableQuery(OsrmQuery):
    sources: str = _text(f"all|{_each(_INDEX)}", "`all`, or indexes with `;`.", "all")
    destinations: str = _text(f"all|{_each(_INDEX)}", "`all`, or indexes with `;`.", "all")
    annotations: str = _text(
        _each("duration|distance", ","), "`duration`, `distance`, or both with a comma.", "duration"
    )
    fallback_speed: float | None = Field(
        None, description="Metres a second as the crow flies, for the pairs that have no route."
    )
    fallback_coordinate: Literal["input", "snapped"] = "input"
    scale_factor: float = Field(1.0, description="Multiplies the durations.")

    def size_of_work(self) -> Work:
        # An index may be repeated, so few points can still make a large table.
        is_short = len(self.sources) + len(self.destinations) <= _SHORT_BYTES
        return super().size_of_work() if is_short else Work.BATCH


class OsrmNearestQuery(OsrmQuery):
    number: int = Field(1, description="How many pieces of road to return.")
