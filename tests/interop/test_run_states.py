"""Stopping, starting and faults, in the running gateway."""

from harness import wait_for

CODE = """
PROGRAM divide
VAR_EXTERNAL x : INT; END_VAR VAR_OUTPUT y : INT; scans : DINT; END_VAR
scans := scans + 1;
y := 100 / x;
END_PROGRAM
PROGRAM farewell VAR_EXTERNAL x : INT; END_VAR VAR e : ETRC; END_VAR e(IN := e.CCV < 3); x := 50 + e.EVC; END_PROGRAM
"""
CONFIG = """
tasks: {end: {on: stop}, fast: {cycle: 2ms}}
variables: {x: {type: INT, init: 4, writable: true}}
blocks:
  d: {type: divide}
  bye: {type: farewell, task: end}
  timer: {type: TON, task: fast, inputs: {IN: true, PT: 1h}}
modbus: {map: {d.y: "hr:0"}}
devices:
"""
TAGS = "out: {at: 'hr:5', type: INT, from: d.y, safe: 99}, seen: {at: 'hr:0', type: INT}"


def start(run, scripted):
    device = scripted().start()
    gateway = run(CONFIG + device.config(TAGS, name="valve"), files={"blocks/a.st": CODE})
    wait_for(lambda: device.registers[5] == 25)
    return gateway, device


def post(gateway, path):
    status, body, _ = gateway.request("POST", f"/api/v1/{path}")
    assert status == 200, body
    return body["state"]


def test_a_stop_runs_its_task_and_goes_safe_and_a_start_after_it_is_hot(run, scripted):
    gateway, device = start(run, scripted)
    assert post(gateway, "stop") == "stopped"
    wait_for(lambda: device.registers[5] == 99)
    assert (gateway.value("x"), gateway.value("bye.e.CCV"), gateway.quality("d.y")) == (56, 4, "bad")
    assert gateway.request("GET", "/readyz")[0] == 503
    with gateway.raw_modbus() as modbus:
        assert modbus.ask("03 0000 0001") == "83 0b"
    scans, elapsed, asked = gateway.value("d.scans"), gateway.value("timer.ET"), len(device.requests)
    wait_for(lambda: len(device.requests) > asked + 5)
    assert (gateway.value("d.scans"), gateway.value("timer.ET")) == (scans, elapsed)
    assert post(gateway, "start") == "running"
    wait_for(lambda: device.registers[5] == 1)
    assert gateway.value("d.scans") > scans
    assert gateway.metric('gateway_scans_total{task="end"}') == 4


def test_a_fault_goes_safe_keeps_serving_and_a_start_after_it_is_warm(run, scripted):
    gateway, device = start(run, scripted)
    gateway.set("x", 0)
    wait_for(lambda: device.registers[5] == 99)
    status = gateway.get("/api/v1/status")
    assert (status["state"], gateway.value("system.faulted")) == ("faulted", True)
    assert status["fault"].startswith("division by zero at ")
    assert status["fault"].endswith("a.st:5")
    assert gateway.metric('gateway_state{state="faulted"}') == 1
    wait_for(lambda: gateway.logged("a.st:5"))
    device.registers[0] = 7
    wait_for(lambda: (gateway.value("valve.seen"), gateway.quality("valve.seen")) == (7, "good"))
    assert post(gateway, "start") == "running"
    assert (gateway.value("x"), gateway.value("system.fault"), gateway.quality("valve.seen")) == (4, "", "good")
    wait_for(lambda: device.registers[5] == 25)


def test_a_start_with_a_mode_restarts_running_logic(run, scripted):
    gateway, _ = start(run, scripted)
    assert (post(gateway, "start"), gateway.value("x")) == ("running", 4)
    assert (post(gateway, "start?mode=hot"), gateway.value("x")) == ("running", 56)
    assert (post(gateway, "start?mode=warm"), gateway.value("x")) == ("running", 4)
    assert gateway.request("POST", "/api/v1/start?mode=tepid")[0] == 400


def test_a_step_runs_one_scan_of_stopped_logic_and_moves_no_output(run, scripted):
    gateway, device = start(run, scripted)
    assert gateway.request("POST", "/api/v1/start?mode=step")[0] == 409
    assert post(gateway, "stop") == "stopped"
    wait_for(lambda: device.registers[5] == 99)
    scans, elapsed, written = gateway.value("d.scans"), gateway.value("timer.ET"), len(device.written(5))
    for step in range(1, 4):
        assert post(gateway, "start?mode=step") == "stopped"
        assert (gateway.value("d.scans"), gateway.value("bye.e.EVC")) == (scans + step, 7)
    assert gateway.value("timer.ET") >= elapsed + 6
    gateway.set("x", 0)
    assert post(gateway, "start?mode=step") == "faulted"
    assert (post(gateway, "start?mode=step"), gateway.value("d.scans")) == ("stopped", 1)
    device.polled()
    assert set(device.written(5)[written:]) <= {99}
    assert post(gateway, "start") == "running"
    wait_for(lambda: device.registers[5] == 1)
