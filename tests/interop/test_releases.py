"""What was written against a release still works. There may be more than there was, never less."""

import contextlib
import json
import subprocess

import pytest
import surface
from harness import BINARY, ROOT

RELEASES = sorted((ROOT / "tests/fixtures").glob("release-*"))
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def frozen(release):
    return json.loads((release / "surface.json").read_text())


def missing(wanted, found):
    assert wanted
    return sorted(set(wanted) - set(found))


@contextlib.contextmanager
def running(release, name, scratch):
    gateway = surface.unpack(release, name, scratch).start()
    try:
        yield gateway
    finally:
        gateway.process.kill()
        gateway.wait()


@every_release
def test_its_tests_pass(release):
    result = subprocess.run(
        [BINARY, "test", *release.glob("*/*.test.yaml")], capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout + result.stderr


@every_release
def test_its_pins_are_there(release):
    assert missing(frozen(release)["pins"], surface.all_pins()) == []


@every_release
def test_its_routes_and_metrics_are_there(release, tmp_path):
    with running(release, "field_gateway", tmp_path) as gateway:
        surface.exercise(gateway)
        assert missing(frozen(release)["metrics"], surface.metrics(gateway)) == []
        assert missing(frozen(release)["routes"], surface.routes(gateway)) == []
        for method, path in (route.split() for route in frozen(release)["routes"]):
            connection = gateway.connection()
            connection.request(method, path.replace("{name}", "setpoint"), "{}" if method.startswith("P") else None)
            response = connection.getresponse()
            assert response.status not in (404, 405) or b"route" not in response.read(), path
            connection.close()


@pytest.mark.parametrize(("release", "name"), [(each, name) for each in RELEASES for name in surface.plants(each)])
async def test_its_node_ids_and_addresses_stay(release, name, tmp_path):
    wanted = frozen(release)["plants"][name]
    with running(release, name, tmp_path) as gateway:
        assert missing(wanted["addresses"], surface.addresses(gateway)) == []
        assert "opcua" not in gateway.ports or missing(wanted["nodes"], await surface.nodes(gateway)) == []


@every_release
def test_what_its_composites_retained_carries_over(release, tmp_path):
    wanted = frozen(release)["remembered"]
    with running(release, "composites", tmp_path) as gateway:
        assert {name: gateway.value(name) for name in wanted} == pytest.approx(wanted, rel=1e-4)
