"""GET /oracles: what `oracle=NAME` can pick."""

from dataclasses import dataclass
from typing import Annotated

import orjson
from fastapi import APIRouter, Query, Request
from starlette.types import Scope

from app.api.answering import QuestionRoute, service_of
from app.api.problems import described
from app.api.requests import Model
from oracle import Info, Oracle
from oracle._for_app import BoundingBox, MethodName, Metric, ProfileName


@dataclass(frozen=True)
class ListedOracle:
    """An oracle that this server has. `/info?oracle=NAME` tells the rest."""

    name: str
    version: str
    source: str
    profile: ProfileName
    metric: Metric
    method: MethodName
    epsilon: float
    bbox: BoundingBox


@dataclass(frozen=True)
class OracleList:
    """The first one answers the requests that name none."""

    oracles: list[ListedOracle]


class _ListQuery(Model):
    def until_s(self) -> float:
        return 0  # No one version could vouch for the whole list, so it is never kept.


class _ListRoute(QuestionRoute):
    """Guarded as a question is, but its function is given all the oracles."""

    takes_oracle = False

    def answer(self, oracle: Oracle, query: Model, scope: Scope) -> bytes:
        return orjson.dumps(self._function(Request(scope), query))


router = APIRouter(
    route_class=_ListRoute,
    responses=described(401, 404, 422),
    generate_unique_id_function=lambda route: route.name,
)


@router.get("/oracles", tags=["The map"], summary="List the oracles")
def oracles(request: Request, query: Annotated[_ListQuery, Query()]) -> OracleList:
    """The oracle files being served, each under the name that `oracle` takes."""
    return OracleList([_listed(*named) for named in service_of(request).infos().items()])


def _listed(name: str, info: Info) -> ListedOracle:
    return ListedOracle(
        name,
        info.version,
        info.source,
        info.profile,
        info.metric,
        info.method,
        info.epsilon,
        info.bbox,
    )
