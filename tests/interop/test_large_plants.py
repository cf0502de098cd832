"""Buttons, tuned pins, groups and included files in a running gateway."""

import signal

from harness import BINARY, ROOT, Gateway, number, wait_for
from pymodbus.client import ModbusTcpClient

CODE = "FUNCTION_BLOCK gain VAR_INPUT K : REAL; END_VAR VAR_OUTPUT OUT : REAL; END_VAR OUT := K; END_FUNCTION_BLOCK"


def test_each_press_counts_and_none_waits_for_stopped_logic(run):
    gateway = run("""
variables: {go: {type: BOOL, writable: true, momentary: true}}
blocks: {presses: {type: CTU, inputs: {CU: go}}}
modbus: {map: {go: "co:0"}}""")
    with gateway.modbus() as client:
        for count in range(1, 4):
            assert not client.write_coil(0, True).isError()
            gateway.shows("presses.CV", count)
            gateway.shows("go", False)
        gateway.post("stop")
        assert client.write_coil(0, True).exception_code == 4
        assert (gateway.put("go", True), gateway.put("go", False)) == (409, 200)
    gateway.post("start")
    gateway.scans(3)
    assert gateway.value("presses.CV") == 3 and gateway.variable("go")["momentary"]


def test_a_tuned_pin_has_its_limits_and_outlasts_a_reload_and_a_kill(run):
    setting = "{init: 2.0, writable: true, retain: true, min: 0, max: 10}"
    config = f"""
blocks:
  pid: {{type: PID, inputs: {{AUTO: true, SP: 3.0, KP: {setting}}}}}
  code: {{type: gain, retain: true, inputs: {{K: {setting}}}}}"""
    gateway = run(config, files={"blocks/gain.st": CODE})
    gateway.shows("pid.XOUT", 6)
    assert (gateway.put("pid.KP", 11), gateway.put("pid.KP", 5), gateway.put("pid.SP", 1)) == (422, 200, 403)
    gateway.reload(config + "\nvariables: {more: {type: INT}}")
    gateway.shows("pid.XOUT", 15)
    gateway.post("stop")
    gateway.set("code.K", 7)
    gateway.stop(signal.SIGKILL)
    gateway.start()
    gateway.shows("pid.XOUT", 15)
    gateway.shows("code.OUT", 7)
    assert not [each for each in gateway.get("/api/v1/variables")["variables"] if "#" in each["name"]]


def test_watch_follows_a_pattern_and_groups_follow_the_files(run):
    files = {"areas/north.yaml": "blocks: {t: {type: TON}}\nvariables: {a: {type: INT, group: Pumps / East}}"}
    gateway = run("include: areas/*.yaml", "--watch", files=files)
    south = gateway.config.parent / "areas/south.yaml"
    south.write_text("variables: {b: {type: INT, from: 1}}")
    wait_for(lambda: gateway.get("/api/v1/groups")["groups"] == ["Pumps", "Pumps/East", "north", "south"])
    south.write_text("variables: {b: {type: INT, from: 2}}")
    gateway.shows("b", 2)
    assert gateway.variable("t.Q")["group"] == "north"
    assert [each["name"] for each in gateway.get("/api/v1/variables?group=Pumps")["variables"]] == ["a"]
    south.unlink()
    wait_for(lambda: gateway.request("GET", "/api/v1/variables/b")[0] == 404)


def test_the_pumping_station_runs_on_its_simulated_field():
    gateway = Gateway(ROOT / "configs/pumping-station/plant.yaml")
    gateway.command = [gateway.config.with_name("simulate"), "--log-format", "json"]
    gateway.env |= {"GATEWAY": BINARY, "FIELD_HOST": gateway.host}
    gateway.start()
    try:
        gateway.shows("vfd1.running", True)
        wait_for(lambda: round(gateway.value("total_kw"), 1) == 27.6)
        with ModbusTcpClient(gateway.host, port=21001) as drive, gateway.modbus() as scada:
            drive.write_coil(0, True)
            gateway.shows("vfd2.running", True)
            assert scada.read_discrete_inputs(20).bits[0]
            assert number(scada.read_input_registers(1200, count=2).registers) == 231
    finally:
        assert gateway.stop() == 0
