"""The shipped blocks across stop, start and a kill."""

import signal

import pytest

TAGS = "start: {at: 'hr:0', type: INT}, coil: {at: 'hr:5', type: INT, from: TO_INT(pump.RUN), safe: 0}"
CODE = """PROGRAM count VAR_EXTERNAL closed : BOOL; END_VAR VAR edges : CTU; first : BOOL; END_VAR
edges(CU := closed); IF NOT first THEN first := closed; END_IF; END_PROGRAM"""


@pytest.mark.parametrize("quality", ["statement", "block"])
def test_a_contact_that_is_closed_at_the_start_is_no_edge(run, scripted, quality):
    device = scripted().start()
    device.registers[0] = 1
    config = f"""
options: {{code_quality: {quality}}}
tasks: {{slow: {{cycle: 50ms, priority: 20}}}}
variables: {{closed: {{type: BOOL, from: d.start = 1}}}}
blocks:
  pump: {{type: MOTOR, inputs: {{START: closed, TIMEOUT: 1h}}}}
  clean: {{type: DEBOUNCE, inputs: {{IN: closed}}}}
  wired: {{type: CTU, task: slow, inputs: {{CU: closed}}}}
  debounced: {{type: CTU, inputs: {{CU: clean.Q}}}}
  code: {{type: count}}
devices:
"""
    gateway = run(config + device.config(TAGS, timeout="20s"), files={"blocks/a.st": CODE})
    counts = ["wired.CV", "debounced.CV", "code.edges.CV"]
    for start in ["start", "start?mode=warm", "start?mode=cold"]:
        gateway.post(start)
        for name in ["d.start", "clean.Q", "code.first"]:
            gateway.shows(name, 1)
        for name in [*counts, "pump.RUN"]:
            gateway.shows(name, 0)
    assert 1 not in device.written(5)
    device.registers[0] = 0
    gateway.shows("clean.Q", False)
    gateway.shows("wired.CU", False)
    gateway.scans(20)
    device.registers[0] = 1
    for name in [*counts, "pump.RUN"]:
        gateway.shows(name, 1)


STATION = """
variables:
  start: {type: BOOL, writable: true, retain: true}
  meter: {type: LREAL, writable: true, retain: true}
  pv: {type: REAL, init: 4, writable: true}
  hand: {type: BOOL, init: true, writable: true, retain: true}
blocks:
  pump: {type: MOTOR, retain: true, inputs: {START: start, FEEDBACK: true, TIMEOUT: 1h}}
  alarm: {type: ALARM, retain: true, inputs: {IN: meter = 7}}
  clean: {type: DEBOUNCE, retain: true, inputs: {IN: start}}
  edges: {type: CTU, retain: true, inputs: {CU: clean.Q}}
  duty: {type: DUTY, retain: true, inputs: {WANTED: 2, AVAILABLE: [true, true], STAGGER: "SEL(hand, T#1h, T#0s)"}}
  total: {type: TOTALIZER, retain: true, inputs: {METER: meter}}
  mean: {type: MOVING_AVERAGE, retain: true, inputs: {IN: pv, N: 100, INTERVAL: 1h}}
  pid: {type: PID_CONTROL, retain: true, inputs: {AUTO: NOT hand, X0: 40, PV: 5, SP: 5, KP: 1, TI: 1000d}}
"""


@pytest.mark.parametrize("how", ["hot", "warm", "kill"])
def test_nothing_starts_by_itself_or_is_forgotten_after(run, how):
    gateway = run(STATION)
    gateway.shows("duty.RUNNING", 2)
    for name, value in [("start", True), ("meter", 7), ("hand", False)]:
        gateway.set(name, value)
        gateway.scans(2)
    gateway.shows("edges.CV", 1)
    gateway.shows("pump.RUN", True)
    # A retained write is confirmed once all that is retained has been saved.
    gateway.set("meter", 9)
    gateway.shows("total.TOTAL", 9)
    if how == "kill":
        gateway.stop(signal.SIGKILL)
        gateway.start()
    else:
        gateway.post("stop")
        gateway.set("pv", 1)
        gateway.post(f"start?mode={how}")
    gateway.scans(20)
    names = ["pump.RUN", "alarm.UNACKED", "clean.Q", "edges.CV", "total.TOTAL", "mean.OUT"]
    assert [gateway.value(name) for name in names] == [False, True, True, 1, 9, gateway.value("pv")]
    assert {gateway.quality(name) for name in names} == {"good"}
    assert gateway.value("pid.XOUT") == pytest.approx(40)
    assert gateway.value("pump.HOURS") > 0
    gateway.shows("duty.RUNNING", 1)
    gateway.scans(20)
    assert gateway.value("duty.RUNNING") == 1
