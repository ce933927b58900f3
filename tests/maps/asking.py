"""Short ways to draw and to ask. A character of a drawing is 25 m unless a test says otherwise."""

import pytest

import oracle

HOSPITAL = {"amenity": "hospital"}
AREA = {"highway": None}
ONE_WAY = {"oneway": "yes"}


def tags(text):
    """Turn "access=no foot=yes" into a dictionary."""
    return dict(pair.split("=") for pair in text.split())


def about(value):
    """Positions are stored to about a centimetre."""
    return pytest.approx(value, abs=0.1)


def path(town, start, end):
    """Return the letters passed between two nodes, or None if there is no way."""
    try:
        return town.drive(start, end)
    except (oracle.NoRouteError, oracle.UnknownNodeError):
        return None


def seconds(town, start, end):
    return town.oracle.distance(town.node(start), town.node(end)).duration_s


def costs(town, point, label="hospital", **options):
    """Return {facility id: cost} for all in reach, best first."""
    results = town.oracle.nearest(point, label, k=10, **options).results
    unit = "duration_s" if town.oracle.info.metric == "time" else "distance_m"
    return {match.facility.id: getattr(match, unit) for match in results}


def node(letter):
    return f"node/{ord(letter)}"


def ids(opened, label=None):
    return [facility.id for facility in opened.facilities(label)]
