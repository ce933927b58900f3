"""What load balancers and Prometheus ask."""

from dataclasses import dataclass
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

from app.api.answering import UnauthorizedError, require_key, service_of
from app.api.problems import described, error_response
from app.runtime.service import BusyError

router = APIRouter(tags=["Operation"], generate_unique_id_function=lambda route: route.name)

_NO_STORE = {"cache-control": "no-store"}


@dataclass(frozen=True)
class Health:
    status: Literal["ok"]


@router.get("/healthz", summary="Liveness", response_model=Health)
async def healthz() -> Response:
    """The process is answering."""
    return Response(b'{"status":"ok"}', headers=_NO_STORE, media_type="application/json")


@router.get("/readyz", summary="Readiness", response_model=Health, responses=described(503))
async def readyz(request: Request) -> Response:
    """The oracle is loaded, its kernels are warm, and the process has not been told to stop."""
    if service_of(request).draining:
        return error_response(BusyError("this replica is shutting down; use another"))
    return await healthz()


@router.get(
    "/metrics",
    summary="Prometheus metrics",
    response_class=PlainTextResponse,
    responses=described(401),
)
async def metrics(request: Request) -> Response:
    """Counters for all workers of this replica."""
    service = service_of(request)
    try:
        require_key(service.settings.api_keys, request.scope["headers"])
    except UnauthorizedError as error:
        return error_response(error)
    text = service.metrics.render(service.infos())
    return Response(text, headers=_NO_STORE, media_type="text/plain; version=0.0.4")
