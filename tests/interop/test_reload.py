"""Reloads and forces."""

import asyncio
import os
import signal
import threading
from pathlib import Path

from asyncua import ua
from harness import Changes, number, registers, wait_for

CONFIG = """
variables:
  sp: {type: REAL, init: 50, writable: true, retain: true}
  gain: {type: REAL, init: 2}
  scans: {type: ULINT, from: PREV(scans) + 1}
  back: {type: ULINT, from: scans - PREV(PREV(scans))}
  bumped: {type: BOOL, from: "PREV(bumped) OR scans > 3 AND (back <> 2 OR timer.ET < PREV(timer.ET) OR ABS(pid.XOUT - PREV(pid.XOUT) - 0.01) > 0.001)"}
blocks:
  blink: {type: R_TRIG, inputs: {CLK: scans MOD 2 = 0}}
  count: {type: CTU_ULINT, inputs: {CU: blink.Q}}
  timer: {type: TON, inputs: {IN: true, PT: 1h}}
  pid: {type: PID, inputs: {AUTO: true, SP: 1, PV: 0, KP: 1, TR: 1, CYCLE: 10ms}}
modbus: {map: {sp: "hr:0"}}
"""


def reload(gateway, config, query=""):
    gateway.config.write_text(config)
    return gateway.request("POST", f"/api/v1/reload{query}")[:2]


def with_variable(declaration, config=CONFIG):
    return config.replace("variables:", f"variables:\n  {declaration}")


def force(gateway, name, value):
    return gateway.request("PUT", f"/api/v1/forces/{name}", {"value": value})[0]


def release(gateway, name):
    return gateway.request("DELETE", f"/api/v1/forces/{name}")[:2]


async def test_a_hundred_reloads_under_load_disturb_nothing(run):
    gateway, done, wrong, changes = run(CONFIG), threading.Event(), [], Changes()

    def load():
        with gateway.modbus() as modbus:
            connection, value = modbus.socket, 0
            while not done.is_set():
                value += 1
                written = modbus.write_registers(0, registers(value))
                if written.isError() or number(modbus.read_holding_registers(0, count=2).registers) != value:
                    wrong.append(value)
            return value, modbus.socket is connection

    async with gateway.opcua() as client:
        subscription = await client.create_subscription(20, changes)
        await subscription.subscribe_data_change(client.get_node("ns=2;s=scans"))
        loading = asyncio.create_task(asyncio.to_thread(load))
        try:
            for turn in range(100):
                config = with_variable(
                    f"new{turn}: {{type: 'STRING[{turn + 1}]'}}\n  c{turn}: {{type: ULINT, from: scans}}"
                )
                assert (await asyncio.to_thread(reload, gateway, config))[0] == 200
                assert await client.get_node(f"ns=2;s=c{turn}").read_value() > 0
        finally:
            done.set()
        writes, is_same_connection = await loading
        last = gateway.value("scans")
        await asyncio.to_thread(wait_for, lambda: changes.of("scans")[-1][0] > last)
    values = {each["name"]: each["value"] for each in gateway.get("/api/v1/variables")["variables"]}
    assert (wrong, is_same_connection, values["sp"], values["bumped"]) == ([], True, writes, False)
    assert (values["count.CV"], values["scans"]) == (values["scans"] // 2, values["system.scans"])
    assert changes.levels("scans") == ["good"]


def test_a_bad_config_a_dry_run_and_a_new_listener_change_nothing(run):
    gateway = run(CONFIG)
    status, problem = reload(gateway, CONFIG.replace("blink.Q", "blonk.Q"))
    assert (status, "blonk" in problem["detail"]) == (422, True)
    status, problem = reload(gateway, CONFIG + "http: {listen: 9}")
    assert (status, "http.listen" in problem["detail"]) == (422, True)
    changed = CONFIG.replace("gain", "gane").replace("type: TON", "type: TOF")
    status, changes = reload(gateway, changed, "?dry_run=true")
    assert (changes["added"], changes["removed"], changes["reset"]) == (["gane"], ["gain"], ["timer"])
    assert gateway.value("gain") == 2


def test_a_constant_takes_its_new_init_and_a_carried_value_is_converted_and_clamped(run):
    gateway = run(CONFIG)
    gateway.set("sp", 90)
    changed = CONFIG.replace("init: 2}", "init: 3}").replace("REAL, init: 50", "DINT, init: 5, max: 80")
    assert "`sp` was 90" in reload(gateway, changed)[1]["warnings"][0]
    assert (gateway.value("gain"), gateway.value("sp")) == (3, 80)
    assert reload(gateway, "variables: {}")[0] == reload(gateway, CONFIG)[0] == 200
    assert gateway.value("sp") == 80


CODE = """
PROGRAM chart VAR_EXTERNAL sp : REAL; END_VAR VAR {} limit : INT := {}; END_VAR
INITIAL_STEP idle: END_STEP STEP busy: END_STEP
TRANSITION FROM idle TO busy := sp > 60.0; END_TRANSITION
TRANSITION FROM busy TO idle := sp < 10.0; END_TRANSITION
END_PROGRAM
PROGRAM pointing VAR {} n : INT := 42; p : POINTER; set : BOOL; text : STRING; END_VAR
IF NOT set THEN p := &n; set := TRUE; END_IF; text := BIN_TO_STR(p, 'd');
END_PROGRAM
"""


def test_code_keeps_its_step_and_its_pointers_when_a_watched_file_changes(run):
    config = CONFIG.replace("blocks:", "blocks:\n  c: {type: chart}\n  p: {type: pointing}")
    gateway = run(config, "--watch", files={"blocks/a.st": CODE.format("", 1, "")})
    gateway.set("sp", 70)
    wait_for(lambda: gateway.value("c.busy.X"))
    gateway.set("sp", 30)
    (gateway.config.parent / "blocks/a.st").write_text(CODE.format("x : STRING;", 2, "y : LREAL;"))
    wait_for(lambda: gateway.value("c.limit") == 2)
    gateway.scans(1)
    assert (gateway.value("c.busy.X"), gateway.value("c.idle.X"), gateway.value("p.text")) == (True, False, "42")


async def test_on_sighup_nodes_come_and_go(run):
    gateway, changes = run(CONFIG), Changes()
    async with gateway.opcua() as client:
        subscription = await client.create_subscription(20, changes)
        await subscription.subscribe_data_change(client.get_node("ns=2;s=gain"))
        # With a queue of one, a quick reload would replace the first value before it is sent.
        await asyncio.to_thread(wait_for, lambda: changes.levels("gain"))
        for config, levels in [(CONFIG.replace("gain", "x"), ["good", "bad"]), (CONFIG, ["good", "bad", "good"])]:
            gateway.config.write_text(config)
            gateway.process.send_signal(signal.SIGHUP)
            await asyncio.to_thread(wait_for, lambda levels=levels: changes.levels("gain") == levels)


TAGS = "raw: {at: 'hr:0', type: INT}, out: {at: 'hr:5', type: INT, from: d.raw + 1, safe: 99}"


def test_a_device_stays_connected_and_good_and_a_removed_output_goes_safe(run, scripted):
    device = scripted().start()
    device.registers[0] = 10
    config = "variables:\n  v: {type: INT, from: d.raw}\ndevices:\n" + device.config(TAGS, name="d")
    gateway = run(config)
    wait_for(lambda: device.registers[5] == 11)
    for turn in range(10):
        assert reload(gateway, with_variable(f"n: {{type: 'STRING[{8 * turn + 1}]'}}", config))[0] == 200
        assert (gateway.quality("v"), gateway.value("d.status.online"), device.registers[5]) == ("good", True, 11)
    device.registers[0] = 20
    wait_for(lambda: device.registers[5] == 21)
    reload(gateway, "devices:\n" + device.config(TAGS.split(", out")[0], name="d"))
    wait_for(lambda: device.registers[5] == 99)
    assert len(device.connected) == 1


def test_forced_tags_drive_the_logic_and_a_stop_goes_safe_over_a_force(run, scripted):
    device = scripted().start()
    device.registers[0] = 10
    gateway = run("devices:\n" + device.config(TAGS, name="d"))
    assert force(gateway, "d.raw", 50) == 200
    wait_for(lambda: device.registers[5] == 51)
    device.registers[0], asked = 12, len(device.requests)
    wait_for(lambda: len(device.requests) > asked + 3)
    assert (gateway.value("d.raw"), release(gateway, "d.raw")[1]["value"]) == (50, 12)
    assert (force(gateway, "d.out", 7), gateway.value("d.out")) == (200, 7)
    wait_for(lambda: device.registers[5] == 7)
    gateway.request("POST", "/api/v1/stop")
    wait_for(lambda: device.registers[5] == 99)


async def test_a_force_shows_everywhere_and_survives_a_reload_but_not_a_restart(run):
    gateway = run(CONFIG)
    assert [force(gateway, name, 5) for name in ("sp", "count.CV", "pid.KP", "system.scans")] == [200, 200, 422, 422]
    assert (gateway.put("sp", 1), release(gateway, "gain")[0]) == (409, 404)
    reload(gateway, with_variable("copy: {type: ULINT, from: count.CV}"))
    gateway.scans(20)
    assert (gateway.value("copy"), gateway.variable("sp")["forced"], gateway.metric("gateway_forces")) == (5, True, 2)
    async with gateway.opcua() as client:
        read = await client.get_node("ns=2;s=sp").read_data_value()
    assert (read.Value.Value, read.StatusCode.value) == (5, ua.StatusCodes.GoodLocalOverride)
    assert gateway.logged('"force"', "count.CV")
    release(gateway, "count.CV")
    values = {each["name"]: each["value"] for each in gateway.get("/api/v1/variables")["variables"]}
    assert values["count.CV"] == values["scans"] // 2
    gateway.stop()
    assert (gateway.start().value("sp"), gateway.get("/api/v1/forces")) == (50, {"forces": []})


def test_a_force_never_becomes_the_retained_value(run):
    code = "PROGRAM sum VAR_OUTPUT RETAIN total : DINT := 500; END_VAR total := total + 1; END_PROGRAM"
    gateway = run("blocks: {s: {type: sum}}", files={"blocks/a.st": code})
    assert force(gateway, "s.total", 0) == 200
    gateway.scans(2)
    gateway.stop()
    assert gateway.start().value("s.total") > 500


def test_a_bad_variable_that_loses_its_wire_takes_its_init(run):
    gateway = run("variables: {zero: {type: INT}, x: {type: INT, from: 1 / zero}}")
    assert gateway.quality("x") == "bad"
    reload(gateway, "variables: {x: {type: INT, init: 7, writable: true}}")
    assert (gateway.value("x"), gateway.quality("x")) == (7, "good")


def cpu_seconds(gateway):
    fields = Path(f"/proc/{gateway.process.pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def test_the_work_of_a_reload_grows_no_faster_than_the_outputs(run, scripted):
    device = scripted()

    def config(count, first):
        tags = ", ".join(f"o{n}: {{at: 'hr:{first + n}', type: INT, from: x, safe: 0}}" for n in range(count))
        plant = "cycle: 1h\nopcua: false\nmodbus: false\nvariables: {x: {type: INT}}\ndevices:\n"
        return plant + device.config(tags, poll="1h")

    def cost(count):
        gateway = run(config(count, 0))
        before = cpu_seconds(gateway)
        gateway.reload(config(count, count // 2))
        used = cpu_seconds(gateway) - before
        gateway.stop(signal.SIGKILL)
        return used

    # Ten times the outputs take a hundred times the work if each is compared with each.
    small, large = cost(2_000), cost(20_000)
    assert large < 30 * max(small, 0.05)
