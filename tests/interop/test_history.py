"""History over REST and OPC UA."""

from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from harness import wait_for

CONFIG = """
variables:
  x: {type: INT, init: 1, writable: true, history: true}
  share: {type: INT, from: 1000 / x, history: {deadband: 200}}
  plain: {type: INT}
"""


def values(gateway, name, query=""):
    return [point["value"] for point in gateway.get(f"/api/v1/history/{name}{query}")["points"]]


def test_changes_are_kept_with_their_quality_across_a_restart(run):
    gateway = run(CONFIG)
    for x in (2, 3, 0, 5):
        gateway.set("x", x)
        gateway.scans(1)
    assert values(gateway, "share") == [1000, 500, None, 200]
    gateway.stop()
    points = gateway.start().get("/api/v1/history/x")["points"]
    assert [point["value"] for point in points] == [1, 2, 3, 0, 5, None, 1]
    part = gateway.get(f"/api/v1/history/x?from={points[1]['timestamp']}&to={points[2]['timestamp']}")
    assert (part["before"], part["points"], points[5]["quality"]) == (points[0], points[1:3], "bad")
    assert [gateway.request("GET", f"/api/v1/history/{path}")[0] for path in ("plain", "x?from=noon")] == [404, 422]


def test_thinning_keeps_the_peaks(run):
    gateway = run(CONFIG)
    for turn in range(200):
        gateway.set("x", {77: 900, 150: -900}.get(turn, 2 + turn % 5))
    thinned = values(gateway, "x", "?points=8&from=-10m")
    assert (len(thinned) <= 8, min(thinned), max(thinned), len(values(gateway, "x"))) == (True, -900, 900, 201)


def test_the_history_keeps_within_its_size(run):
    variables = "".join(f"\n  v{n}: {{type: DINT, from: PREV(v{n}) + 1, history: true}}" for n in range(100))
    gateway = run("cycle: 2ms\nstate: {history_mb: 1, flush: 100ms}\nvariables:" + variables)
    wait_for(lambda: (values(gateway, "v0", "?points=4")[0] or 0) > 500)
    assert (gateway.config.with_suffix(".state") / "history.db").stat().st_size < 3 << 20


async def test_history_read_goes_on_from_continuation_points_in_both_directions(run):
    gateway = run(CONFIG)
    for x in range(2, 11):
        gateway.set("x", x)
    early, late = datetime.now(UTC) - timedelta(hours=1), datetime.now(UTC) + timedelta(hours=1)
    async with gateway.opcua() as client:
        assert await client.get_node(ua.ObjectIds.HistoryServerCapabilities_AccessHistoryDataCapability).read_value()
        node = client.get_node("ns=2;s=x")
        assert (await node.read_attribute(ua.AttributeIds.Historizing)).Value.Value
        for start, end, expected in [(early, late, range(1, 11)), (late, early, range(10, 0, -1))]:
            details = ua.ReadRawModifiedDetails(False, start, end, 4, False)
            pages, point = [], None
            while point or not pages:
                result = await node.history_read(details, point)
                pages.append([value.Value.Value for value in result.HistoryData.DataValues])
                point = result.ContinuationPoint
            assert pages == [list(expected[at : at + 4]) for at in (0, 4, 8)]
        with pytest.raises(ua.uaerrors.BadHistoryOperationUnsupported):
            await client.get_node("ns=2;s=plain").read_raw_history(early, late)
