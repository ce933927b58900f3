"""Someone else's dependency, such as their authentication, runs for every question."""

import pytest
from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.testclient import TestClient

from app.api.routes import router
from app.main import Settings, create_app

PASS = {"x-pass": "yes"}
BODY = {"points": [{"node": 98}], "label": "hospital"}


def guard(request: Request):
    if "x-pass" not in request.headers:
        raise HTTPException(403, "no pass")


def added_to_the_app(app):
    app.router.dependencies.append(Depends(guard))
    return app, ""


def included_with_it(app):
    outer = FastAPI()
    outer.include_router(app.router, prefix="/geo", dependencies=[Depends(guard)])
    return outer, "/geo"


def included_in_an_app_that_has_it(app):
    outer = FastAPI(dependencies=[Depends(guard)])
    outer.include_router(app.router)
    return outer, ""


def added_and_then_included(app):
    outer = FastAPI()
    outer.include_router(added_to_the_app(app)[0].router)
    return outer, ""


def added_and_then_mounted(app):
    outer = FastAPI(lifespan=app.router.lifespan_context)
    outer.mount("/geo", added_to_the_app(app)[0])
    return outer, "/geo"


def under_a_second_prefix(app):
    app.include_router(router, prefix="/v2", dependencies=[Depends(guard)])
    return app, "/v2"


@pytest.mark.parametrize(
    "embed",
    [
        added_to_the_app,
        included_with_it,
        included_in_an_app_that_has_it,
        added_and_then_included,
        added_and_then_mounted,
        under_a_second_prefix,
    ],
)
def test_a_dependency_runs_for_every_question(town, client, embed):
    app, prefix = embed(create_app(Settings(oracle=town.path)))
    with TestClient(app) as guarded:
        for route in router.routes:
            url = prefix + route.path_format.format_map(dict.fromkeys(route.param_convertors, "x"))
            refusal = guarded.request(min(route.methods), url)
            assert (refusal.status_code, refusal.json()["detail"]) == (403, "no pass"), url
        for url in ("/nearest?node=98&label=hospital", "/nearest?k=0", "/facilities/node/1"):
            assert guarded.get(prefix + url, headers=PASS).json() == client.get(url).json()
        posted = guarded.post(prefix + "/nearest", json=BODY, headers=PASS)
        assert posted.json() == client.post("/nearest", json=BODY).json()


def test_a_dependency_can_be_overridden(town):
    app, _ = added_to_the_app(create_app(Settings(oracle=town.path)))
    app.dependency_overrides[guard] = lambda: None
    with TestClient(app) as client:
        assert client.get("/info").status_code == 200
