"""Everything that the library raises on purpose. Each message says what to change."""

from collections.abc import Sequence
from typing import ClassVar


class OracleError(Exception):
    """The base of all our errors."""


class BuildError(OracleError):
    """A map, a facility list or a setting cannot be used, or the output cannot be written."""


class OracleFileError(OracleError):
    """An oracle file is missing, damaged or of a newer format."""


class QueryError(OracleError):
    """A question cannot be answered. `code` is stable, and the same over HTTP."""

    code: ClassVar[str]


class InvalidRequestError(QueryError):
    """An argument is out of range or does not go with another."""

    code = "invalid_request"


class OffRoadError(QueryError):
    """No usable road lies within `max_snap_m` of the coordinates."""

    code = "off_road"


class UnknownNodeError(QueryError):
    """The node is not on a usable road."""

    code = "unknown_node"


class UnknownLabelError(QueryError):
    """No facility has the label. `suggestions` holds labels that are spelled alike."""

    code = "unknown_label"

    def __init__(self, message: str, suggestions: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.suggestions = tuple(suggestions)


class UnknownFacilityError(QueryError):
    """No facility has the id."""

    code = "unknown_facility"


class NoRouteError(QueryError):
    """No legal route joins the two places."""

    code = "no_route"


class TooLargeError(QueryError):
    """The question is over a limit, which the message names."""

    code = "too_large"
