"""The shipped blocks across stop, start and a kill."""

import signal

import pytest
from harness import wait_for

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
    for name in ["d.start", "clean.Q", "code.first"]:
        gateway.shows(name, 1)
    counts = ["wired.CV", "debounced.CV", "code.edges.CV"]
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
