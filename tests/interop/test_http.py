"""REST, and the rules for writes that all protocols share."""

from datetime import UTC, datetime

import pytest
from harness import wait_for


def test_a_variable_is_found_in_any_case_and_shown_as_declared(plant):
    variable = plant.variable("SetPoint")
    assert abs((datetime.fromisoformat(variable.pop("timestamp")) - datetime.now(UTC)).total_seconds()) < 60
    expected = {"name": "setpoint", "type": "REAL", "value": 75, "quality": "good", "unit": "°C", "modbus": "hr:0"}
    assert expected.items() <= variable.items()


def test_a_list_takes_a_prefix(plant):
    listing = plant.get("/api/v1/variables?prefix=TOO_hot.")
    assert [v["name"].removeprefix("too_hot.") for v in listing["variables"]] == ["IN", "PT", "Q", "ET", "EN", "ENO"]
    assert listing["scan"] >= 1


@pytest.mark.parametrize(
    ("method", "path", "body", "status", "detail"),
    [
        ("GET", "variables/setpont", None, 404, "did you mean `setpoint`"),
        ("GET", "nothing", None, 404, "no such route"),
        ("POST", "variables", None, 405, "another method"),
        ("PUT", "variables/temperature", {"value": 1}, 403, "read-only"),
        ("PUT", "variables/setpoint", {"value": "80"}, 422, "REAL"),
        ("PUT", "variables/setpoint", {"value": None}, 422, "REAL"),
        ("PUT", "variables/setpoint", {"value": 96}, 422, "above the maximum"),
        ("PUT", "variables/setpoint", {"val": 80}, 422, "value"),
        ("PUT", "variables/setpoint", b"{", 400, "JSON"),
        ("PATCH", "variables", {"setpoint": 50, "manual_power": 101}, 422, "manual_power"),
        ("PATCH", "variables", {"setpoint": 50, "alarm": True}, 403, "alarm"),
        ("PATCH", "variables", {"setpoint": 50, "nothing": 1}, 404, "nothing"),
    ],
)
def test_an_error_is_a_problem_document_and_changes_nothing(plant, method, path, body, status, detail):
    code, problem, headers = plant.request(method, f"/api/v1/{path}", body)
    assert (code, problem["status"], headers["content-type"]) == (status, status, "application/problem+json")
    assert detail in problem["detail"]
    assert plant.value("setpoint") == 75


def test_no_scan_sees_half_of_a_patch(run):
    gateway = run("""
cycle: 1ms
variables: {a: {type: INT, writable: true}, b: {type: INT, writable: true}}
blocks: {torn: {type: SR, inputs: {S1: a <> b}}}""")
    for value in range(200):
        assert gateway.request("PATCH", "/api/v1/variables", {"a": value, "b": value})[0] == 200
    assert (gateway.value("b"), gateway.value("torn.Q1")) == (199, False)


def test_a_write_does_not_wait_for_the_next_cycle(run):
    gateway = run("cycle: 1h\nvariables: {x: {type: INT, writable: true}}")
    gateway.set("x", 5)
    assert (gateway.value("x"), gateway.value("system.scans")) == (5, 1)


def test_a_button_pressed_and_released_between_scans_is_seen(run):
    gateway = run("""
cycle: 300ms
variables: {button: {type: BOOL, writable: true}}
blocks: {presses: {type: CTU, inputs: {CU: button}}}""")
    for count in [1, 2, 3]:
        gateway.set("button", True)
        gateway.set("button", False)
        assert gateway.value("button") is False
        wait_for(lambda count=count: gateway.value("presses.CV") == count)


def test_a_bad_value_says_why_and_leaves_the_metrics(run):
    gateway = run("variables: {d: {type: INT, init: 2, writable: true}, q: {type: INT, from: 10 / d}}")
    assert gateway.metric('gateway_variable{name="q"}') == 5
    gateway.set("d", 0)
    wait_for(lambda: gateway.quality("q") == "bad")
    assert (gateway.value("q"), gateway.variable("q")["reason"]) == (5, "division by zero")
    assert gateway.metric('gateway_variable{name="q"}') is None
    assert gateway.metric('gateway_variable_quality{name="q"}') == 2


def test_the_variables_in_the_metrics_can_be_chosen(run):
    gateway = run("variables: {x: {type: INT}}\nblocks: {t: {type: TON}}\nhttp: {metric_variables: ['*.et']}")
    assert gateway.metric('gateway_variable{name="t.ET"}') == 0
    assert gateway.metric('gateway_variable{name="x"}') is None


def test_status_and_health_answer_and_openapi_lists_them(plant):
    status = plant.get("/api/v1/status")
    assert (status["name"], status["state"], status["tasks"][0]["cycle_ms"]) == ("boiler-house", "running", 20)
    assert (plant.get("/healthz"), plant.get("/readyz")) == ("ok\n", "ready\n")
    paths = plant.get("/api/v1/openapi.json")["paths"]
    assert {"/healthz", "/readyz", "/metrics", "/api/v1/status", "/api/v1/variables"} <= paths.keys()
    assert paths["/api/v1/variables/{name}"].keys() == {"get", "put"}
