"""The image, made from a binary that was built here, and Prometheus."""

import asyncio
import contextlib
import json
import re
import shutil
import subprocess
import urllib.request
import uuid

import pytest
from harness import BINARY, ROOT, Gateway, fresh_host, wait_for

LOOKUP = """variables:
  resolved: {type: STRING, from: LAN_INET_TO_ASCII(LAN_GET_HOST_BY_NAME('localhost'))}"""


def fetch(url):
    with contextlib.suppress(OSError), urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
        return json.load(answer)


@pytest.fixture
def podman(tool, tmp_path):
    """Runs podman, with an image, a container and a volume all called `podman.name`."""
    if b"libc.so.6" in subprocess.run(["ldd", BINARY], capture_output=True, check=False).stdout:
        pytest.skip("the binary is not static; tests/run builds one that is")

    def podman(*arguments, check=True):
        command = [tool("podman"), "--runtime", tool("runc"), *arguments]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert result.returncode == 0 or not check, result.stderr
        return result.stdout.strip()

    context, podman.name = tmp_path / "context", f"gateway-test-{uuid.uuid4().hex}"
    for folder in ("docker", "configs"):
        shutil.copytree(ROOT / folder, context / folder)
    shutil.copy(BINARY, context / "docker/gateway")
    options = ["--format", "docker", "--pull-never", "--build-arg", "BINARY=prebuilt", "-t", podman.name]
    podman("build", *options, "-f", context / "docker/Dockerfile", context)
    yield podman
    for kind in ("container", "volume", "image"):
        podman(kind, "rm", "-f", podman.name, check=False)


async def test_a_container_keeps_its_values_and_its_certificate_while_it_is_scraped(podman, tool, tmp_path):
    config = tmp_path / "config"
    config.mkdir(0o755)
    (config / "plant.yaml").write_text((ROOT / "configs/plant.yaml").read_text().replace("variables:", LOOKUP, 1))
    gateway, watcher = Gateway(config / "plant.yaml"), fresh_host()
    gateway.ports = {"http": 8080, "opcua": 4840}

    def start(*options):
        limits = ["--ulimit", "nofile=4096:4096", "--ulimit", "nproc=4096:4096"]
        place = ["--network", "host", "-e", f"GATEWAY_BIND={gateway.host}", "-v", f"{podman.name}:/state"]
        podman("run", "-d", "--read-only", "--name", podman.name, *limits, *place, *options, podman.name)
        wait_for(lambda: fetch(f"http://{gateway.host}:8080/api/v1/status"), "the container")

    def stop():
        podman("stop", podman.name)
        assert (
            podman("container", "inspect", "-f", "{{.State.ExitCode}} {{.Config.User}}", podman.name) == "0 65532:65532"
        )
        podman("rm", podman.name)

    settings = (ROOT / "docker/prometheus.yml").read_text().replace("gateway:8080", f"{gateway.host}:8080")
    (tmp_path / "prometheus.yml").write_text(settings.replace("5s", "200ms"))
    shutil.copy(ROOT / "docker/alerts.yml", tmp_path)
    options = [f"--web.listen-address={watcher}:9090", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    prometheus = await asyncio.create_subprocess_exec(
        tool("prometheus"), *options, cwd=tmp_path, stderr=subprocess.DEVNULL
    )
    try:
        start()
        gateway.set("setpoint", 61)
        endpoints = await gateway.opcua().connect_and_get_server_endpoints()
        stop()
        start("-v", f"{config}:/config:ro")
        assert gateway.value("setpoint") == 61
        assert (await gateway.opcua().connect_and_get_server_endpoints())[0] == endpoints[0]
        wait_for(lambda: gateway.value("resolved") == "127.0.0.1", "a name to resolve")
        query = f"http://{watcher}:9090/api/v1/query?query=gateway_variable==61"
        wait_for(lambda: (answer := fetch(query)) and "setpoint" in str(answer["data"]["result"]), "a scrape")
        podman("healthcheck", "run", podman.name)
        stop()
    finally:
        prometheus.terminate()
        await prometheus.wait()


def test_the_alert_rules_are_valid_and_name_real_metrics(tool, run):
    subprocess.run([tool("promtool"), "check", "config", ROOT / "docker/prometheus.yml"], check=True)
    plant = "variables: {x: {type: INT}}\nalarms: {a: {when: x = 0}}\n"
    devices = f"devices: {{d: {{protocol: modbus_tcp, host: {fresh_host()}}}}}\n"
    gateway = run(f"{plant}{devices}mqtt: {{url: 'mqtt://{fresh_host()}'}}")
    gateway.shows("a.active", True)
    gateway.request("PUT", "/api/v1/forces/x", {"value": 1})
    names, metrics = re.findall(r"gateway_\w+", (ROOT / "docker/alerts.yml").read_text()), gateway.get("/metrics")
    assert names and [name for name in names if not re.search(f"\n{name}[{{ ]", metrics)] == []
