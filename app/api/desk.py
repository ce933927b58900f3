"""POST /reposition: its body and its route, made like those of bodies.py and routes.py."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field, WrapValidator

from app.api.answering import QuestionRoute
from app.api.bodies import GivenLabels, JsonModel, Units, _unchecked
from app.api.parsing import Fields
from app.api.problems import described
from app.api.requests import Cost, Origin, Text, Work, with_options
from app.api.routes import _QUESTIONS, _label
from oracle import Oracle, Repositioning
from oracle._for_app import options, reposition_limits

router = APIRouter(
    route_class=QuestionRoute,
    responses=described(401, 404, 413, 422, 503),
    generate_unique_id_function=lambda route: route.name,
)


class GivenPost(JsonModel, Origin):
    """A place where units may wait."""

    id: Text
    name: Text | None = None
    delay_s: Cost = Field(0.0, description="How long a unit takes to set off from here.")


class GivenDemand(JsonModel, Origin):
    """A point that should have a unit in reach."""

    id: Text | None = None
    weight: float = Field(1.0, ge=0, description="Such as people, or calls a year.")


@with_options(options.RepositionOptions)
class RepositionBody(JsonModel):
    """The units that are free, and either `posts` or the `label` of facilities to wait at."""

    usual_work = Work.BATCH  # The solver may take seconds, which no dispatch should wait for.

    units: Units
    posts: Annotated[list[GivenPost], WrapValidator(_unchecked)] | None = None
    label: GivenLabels
    max_cost: Cost = Field(description="The target, in seconds or metres as the file was built.")
    max_moves: int = Field(
        ge=0, le=reposition_limits.MAX_MOVES, description="The most units that may move."
    )
    max_move_cost: Cost | None = Field(None, description="The most that one move may cost.")
    busy_share: float = Field(
        0.0,
        ge=0,
        le=reposition_limits.MAX_BUSY_SHARE,
        description="The share of the time that each unit is busy, so that a second one counts.",
    )
    demand: Annotated[list[GivenDemand], WrapValidator(_unchecked)] | None = Field(
        None, description="What to cover; by default the roads, by length."
    )
    time_limit_s: float = Field(
        reposition_limits.TIME_LIMIT_S,
        ge=0,
        le=reposition_limits.MAX_TIME_LIMIT_S,
        description="How long to look for the best moves, once the costs are known.",
    )


@router.post("/reposition", tags=_QUESTIONS, summary="Move units to cover the gaps")
def reposition(oracle: Oracle, fields: Annotated[Fields, RepositionBody]) -> Repositioning:
    """Move units to posts so that the most demand has a unit within `max_cost`.

    Among equals it takes the fewest moves, and then the shortest. A bad unit, post or demand point
    is listed in `skipped`.
    """
    return oracle.reposition(label=_label(fields), **fields)
