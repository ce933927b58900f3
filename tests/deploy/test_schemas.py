"""The OpenAPI description against the service, and the deployment files against their schemas."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import yaml

from app.settings import Settings
from tests.support.needs import ROOT
from tests.support.servers import nearest_serve

KUBERNETES = ROOT / "deploy" / "kubernetes"
DEFAULTS = {name: field.default for name, field in Settings.model_fields.items()}
CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "unsupported_method",
    "allow_header_conformance",
)


def run_module(*arguments, cwd=ROOT):
    command = [sys.executable, "-m", *map(str, arguments)]
    result = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.slow
def test_schemathesis_finds_no_500_and_no_reply_outside_its_schema(towns, tmp_path):
    with nearest_serve(towns[0].path) as server:
        options = ["--seed", 6, "--max-examples", 100, "--checks", ",".join(CHECKS)]
        options += ["--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
        run_module("schemathesis.cli", "run", f"{server.url}/openapi.json", *options, cwd=tmp_path)
        requests = server.events("request")
        paths = server.client.get("/openapi.json").json()["paths"]
    assert len(requests) > 1_000
    assert {event["route"] for event in requests if event["status"] == 200} >= paths.keys()


@pytest.mark.slow
def test_the_compose_file_fits_its_schema():
    run_module("check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml")


@pytest.mark.slow
def test_the_manifests_fit_their_schemas():
    from kubernetes_validate import validate

    names = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    names.append("updater.yaml")  # It is optional.
    assert {*names, "kustomization.yaml", "job-name.yaml"} == {
        path.name for path in KUBERNETES.iterdir()
    }
    for name in names:
        for resource in yaml.safe_load_all((KUBERNETES / name).read_text()):
            validate(resource, "1.37", strict=True)


def test_nginx_agrees_with_compose_and_with_the_defaults():
    nginx = (ROOT / "deploy" / "nginx.conf").read_text()
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    upstreams = set(re.findall(rf"server ([\w-]+):{DEFAULTS['port']}", nginx))
    assert len(upstreams) >= 2 and upstreams == services["nginx"]["depends_on"].keys()
    assert int(re.search(r"keepalive_timeout (\d+)s", nginx)[1]) < DEFAULTS["keep_alive_s"]
    request_s = int(
        re.search(r":-(\d+)", services["replica-1"]["environment"]["NEAREST_REQUEST_S"])[1]
    )
    assert request_s == DEFAULTS["request_s"] < int(re.search(r"read_timeout (\d+)s", nginx)[1])
    body_mib = int(re.search(r"client_max_body_size (\d+)m", nginx)[1])
    assert body_mib * 2**20 == DEFAULTS["max_body_bytes"]


def test_a_pod_has_time_to_be_noticed_and_to_drain():
    pod = yaml.safe_load((KUBERNETES / "deployment.yaml").read_text())["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    (drain_s,) = (int(v["value"]) for v in container["env"] if v["name"] == "NEAREST_DRAIN_S")
    probe = container["readinessProbe"]
    assert probe["periodSeconds"] * probe["failureThreshold"] < drain_s
    assert drain_s + DEFAULTS["shutdown_s"] < pod["terminationGracePeriodSeconds"]


def test_the_job_replaces_a_served_file_only_when_asked_anew(tmp_path):
    """A stand-in for `nearest` adds a line to its output, so the lines count the builds."""
    stand_in, served = tmp_path / "nearest", tmp_path / "map.oracle"
    stand_in.write_text('#!/bin/sh\necho built >> "$4"\n')
    stand_in.chmod(0o755)
    _, job = yaml.safe_load_all((KUBERNETES / "oracle.yaml").read_text())
    script, source = job["spec"]["template"]["spec"]["containers"][0]["args"]
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "NEAREST_ORACLE": str(served)}
    for rebuild, builds in [("", 1), ("", 1), ("may", 2), ("may", 2), ("", 2), ("june", 3)]:
        command = ["sh", ROOT / "deploy" / "image" / script, source]
        subprocess.run(command, env=env | {"REBUILD": rebuild}, check=True)
        assert served.read_text().count("built") == builds


def test_a_new_image_or_rebuild_gives_the_job_a_new_name(tmp_path):
    if not shutil.which("kubectl"):
        pytest.skip("kubectl is not installed")

    def job_name(*changes):
        for path in KUBERNETES.iterdir():
            text = path.read_text()
            for pattern, new in changes:
                text = re.sub(pattern, new, text)
            (tmp_path / path.name).write_text(text)
        made = yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", tmp_path]))
        (name,) = (each["metadata"]["name"] for each in made if each["kind"] == "Job")
        assert re.fullmatch("[a-z0-9-]{1,63}", name)
        return name

    tag, registry = ("newTag: .*", "newTag: V9_rc.1"), ("newName: ", "newName: registry.test:5000/")
    rebuild = 'REBUILD, value: ""', 'REBUILD, value: "2"'
    names = [job_name(*each) for each in ([], [tag], [registry], [registry, tag], [rebuild])]
    assert len(set(names)) == 5 and job_name() == names[0]


def test_the_sample_never_replaces_another_map(tmp_path):
    """A stand-in for `nearest` writes the name of the map, and its options, as the oracle."""
    stand_in, served, script = (tmp_path / name for name in ("nearest", "map.oracle", "script"))
    stand_in.write_text("""#!/bin/sh
        if [ "$1" = build ]; then echo "\\"source\\": \\"${2##*/}\\" ${5-}" > "$4"
        else cat "$NEAREST_ORACLE"; fi""")
    stand_in.chmod(0o755)
    text = (ROOT / "deploy" / "image" / "build-once").read_text()
    script.write_text(re.sub("/opt/nearest|/input", str(tmp_path), text))
    for name in ("map", "sample.osm.pbf"):
        (tmp_path / name).write_text(name)
    env = {"PATH": f"{tmp_path}:{os.defpath}", "NEAREST_ORACLE": served, "TMPDIR": tmp_path}

    def after(map_name, *options):
        subprocess.run(["sh", script, *options], env=env | {"MAP": map_name}, check=True)
        return served.read_text().replace('"', "").split()[1:]

    assert after("") == ["sample.osm.pbf"]
    assert after("", "-a") == ["sample.osm.pbf", "-a"]
    served.write_text('"source": "by-hand.osm"')
    assert after("", "-b") == ["by-hand.osm"]
    assert after("./mine.osm.pbf") == after("") == after("", "-c") == ["mine.osm.pbf"]
    assert after("./sample.osm.pbf", "-d") == after("") == ["sample.osm.pbf", "-d"]


def test_the_updater_is_optional_and_runs_alone():
    updater = yaml.safe_load((KUBERNETES / "updater.yaml").read_text())["spec"]
    assert (updater["replicas"], updater["strategy"]["type"]) == (1, "Recreate")
    service = yaml.safe_load((KUBERNETES / "service.yaml").read_text())["spec"]
    assert service["selector"] != updater["selector"]["matchLabels"]
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert [name for name in services if "profiles" in services[name]] == ["updater"]
