"""Records what a release answers on its kept files, and the names that it offers.

Run this file by its path, with a checkout of that release on PYTHONPATH. It writes only the
recordings that are missing, since a release's recording never changes.
"""

import csv
import dataclasses
import gzip
import inspect
import json
import lzma
import re
from pathlib import Path
from tempfile import TemporaryDirectory

from typer.main import get_command
from typer.testing import CliRunner

import oracle
from app.cli import cli
from app.main import Settings, create_app
from tests.support.servers import app_client

FOLDER = Path(__file__).parent
_KEPT_HEADERS = (
    *("content-type", "cache-control", "x-oracle-version", "allow", "www-authenticate"),
    "access-control-allow-origin",
)
_POINTS = "name,lat,lon,node\nGżira,-0.0001,10.0004,\nb,,,98\nfar corner,,,88\n"


def _comparable(body, request):
    """Drop or round the values of a JSON reply that a later release is expected to correct."""
    if isinstance(body, list):
        return [_comparable(each, request) for each in body]
    if not isinstance(body, dict):
        return body
    left_out = request.get("leave_out", ())
    kept = {key: _comparable(each, request) for key, each in body.items() if key not in left_out}
    if "location" in kept:  # Release 0.2.0 gives OSRM's waypoints seven decimals, and lines six.
        kept["location"] = [round(degrees, 6) for degrees in kept["location"]]
    return kept


def _body(reply, request):
    if reply.url.path == "/metrics" and reply.is_success:
        return dict(re.findall(r"^# TYPE (nearest_\w+) (\w+)", reply.text, re.MULTILINE))
    if reply.url.path == "/openapi.json":
        return {path: dict.fromkeys(verbs, True) for path, verbs in reply.json()["paths"].items()}
    if reply.content and "json" in reply.headers["content-type"]:
        return _comparable(reply.json(), request)
    return bool(reply.content)


def send(client, request):
    """Return what a client may rely on in the reply to one request."""
    verb, url = request["http"].split(" ")
    headers = dict(request.get("headers", {}))
    if request.get("revalidate"):
        headers["if-none-match"] = client.get(url).headers["etag"]
    reply = client.request(
        verb, url, headers=headers, json=request.get("json"), content=request.get("text")
    )
    kept = {name: reply.headers[name] for name in _KEPT_HEADERS if name in reply.headers}
    kept |= {name: True for name in ("etag", "x-request-id") if name in reply.headers}
    if "x-request-id" in headers:
        kept["x-request-id"] = reply.headers.get("x-request-id")
    return {"status": reply.status_code, "headers": kept, "body": _body(reply, request)}


def run(path, request):
    """Return a command's exit code, and the table or JSON that it wrote; or else its error."""
    with TemporaryDirectory() as folder:
        points, output = Path(folder, "points.csv"), Path(folder, "answers.csv")
        points.write_text(_POINTS, encoding="utf-8")
        paths = {"FILE": path, "POINTS": points, "OUT": output}
        for name, text in request.get("files", {}).items():
            paths[name] = Path(folder, name)
            paths[name].write_text(text, encoding="utf-8")
        words = [str(paths.get(word, word)) for word in request["command"].split()]
        try:
            done = CliRunner().invoke(cli, words, catch_exceptions=False)
        except oracle.OracleError as error:  # `nearest` itself prints this, and exits.
            return {"raised": type(error).__name__, "detail": str(error)}
        result = {"exit": done.exit_code}
        if output.exists():
            table = csv.DictReader(output.read_text(encoding="utf-8").splitlines())
            result |= {"columns_in_order": table.fieldnames, "rows": list(table)}
        if "--json" in words and done.exit_code == 0:
            result["json"] = _comparable(json.loads(done.stdout), request)
        return result


def _unpacked(name, folder):
    """Return the path of a kept file, which is written into `folder` if it is kept compressed."""
    if (FOLDER / name).exists():
        return FOLDER / name
    path = Path(folder, name)
    path.write_bytes(lzma.decompress((FOLDER / f"{name}.xz").read_bytes()))
    return path


def ask(file, settings, requests):
    """Serve the kept file of this name, and return the reply to each request or command."""
    with TemporaryDirectory() as folder:
        path = _unpacked(file, folder)
        more = [_unpacked(name, folder) for name in settings.get("more_oracles", ())]
        with app_client(path, **settings | {"more_oracles": more}) as client:
            return [
                run(path, each) if "command" in each else send(client, each) for each in requests
            ]


def _signature(function):
    parameters = [
        each
        for each in inspect.signature(function).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    return {
        "positions_in_order": [each.name for each in parameters if each.kind < each.KEYWORD_ONLY],
        "keywords": {each.name: True for each in parameters if each.kind > each.POSITIONAL_ONLY},
        "defaults": {
            each.name: repr(each.default) for each in parameters if each.default is not each.empty
        },
        "required": [each.name for each in parameters if each.default is each.empty],
    }


def _describe(thing):
    if dataclasses.is_dataclass(thing):
        fields = [field.name for field in dataclasses.fields(thing)]
        return {"fields_in_order": fields, **_signature(thing)}
    if not inspect.isclass(thing):
        return _signature(thing)
    if issubclass(thing, Exception):
        bases = {base.__name__: True for base in thing.__mro__[1:-2]}
        return {"bases": bases} | ({"code": thing.code} if hasattr(thing, "code") else {})
    return {
        name: _signature(member) if callable(member) else {}
        for name, member in inspect.getmembers(thing)
        if not name.startswith("_")
    }


def _describe_command(command):
    options = [each for each in command.params if each.param_type_name == "option"]
    arguments = [each for each in command.params if each not in options]

    def describe(option):
        facts = {"is_flag": option.is_flag}
        facts |= {"repeats": True} if option.multiple else {}
        return facts | ({} if option.default is None else {"default": str(option.default)})

    return {
        "flags": {flag: describe(each) for each in options for flag in each.opts},
        "arguments": {str(place): True for place in range(len(arguments))},
        "required": [str(place) for place, each in enumerate(arguments) if each.required]
        + [max(each.opts, key=len) for each in options if each.required],
    }


def surface():
    """Describe each public name, command and setting."""
    root = get_command(cli)
    return {
        **{f"oracle.{name}": _describe(getattr(oracle, name)) for name in oracle.__all__},
        "app.main.create_app": _signature(create_app),
        "app.main.Settings": dict.fromkeys(Settings.model_fields, True),
        "nearest": _describe_command(root),
        **{f"nearest {name}": _describe_command(each) for name, each in root.commands.items()},
    }


def _exchanges(version, sessions):
    for name, settings, requests in sessions:
        file = f"{version}-{name}.oracle"
        for request, reply in zip(requests, ask(file, settings, requests), strict=True):
            yield {"file": file, "settings": settings, "request": request, "reply": reply}


if __name__ == "__main__":
    # These two lie beside this file, and not in the release's checkout.
    import harbour_questions
    import questions

    from oracle.store.container import FORMAT_VERSION

    recordings = {
        "surface.jsonl": ({"name": name, "offers": offers} for name, offers in surface().items()),
        "replies.jsonl": _exchanges(FORMAT_VERSION, questions.SESSIONS),
        "harbour-replies.jsonl.gz": _exchanges(
            FORMAT_VERSION, harbour_questions.sessions(FORMAT_VERSION)
        ),
    }
    for ending, entries in recordings.items():
        target = FOLDER / f"{FORMAT_VERSION}-{ending}"
        if not target.exists():
            lines = [json.dumps(entry, separators=(",", ":")) + "\n" for entry in entries]
            data = "".join(lines).encode()
            target.write_bytes(gzip.compress(data, mtime=0) if target.suffix == ".gz" else data)
