"""No client, log or file can stall the process or end it, and its own death still leaves the plant safe."""

import asyncio
import contextlib
import json
import os
import resource
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest
from asyncua import ua
from harness import BINARY, PATIENCE, ROOT, Changes, wait_for

PLAIN = "variables: {x: {type: INT, init: 1, writable: true}, note: {type: STRING, init: fine, writable: true}}\n"
TAGS = "t: {at: 'hr:0', type: INT, writable: true}, out: {at: 'hr:5', type: INT, from: x, safe: 99}"
WORK = """FUNCTION_BLOCK WORK VAR_INPUT n : DINT; END_VAR VAR i, sum : DINT; END_VAR
FOR i := 1 TO n DO sum := sum + i; END_FOR; END_FUNCTION_BLOCK"""


@pytest.fixture
def failpoints(tmp_path):
    folder = tmp_path / "failpoints"
    folder.mkdir()
    return folder


def with_device(device, **options):
    return f"{PLAIN}devices:\n" + device.config(TAGS, **options)


def item(name, part):
    return ua.ReadValueId(NodeId=ua.NodeId(name, 2), AttributeId=ua.AttributeIds.Value, IndexRange=part)


async def test_an_index_range_on_text_counts_characters(run):
    gateway, changes = run(PLAIN), Changes()
    async with gateway.opcua() as client:
        subscription = await client.create_subscription(20, changes)
        request = subscription._make_monitored_item_request(
            client.get_node("ns=2;s=note"), ua.AttributeIds.Value, None, 1, ua.MonitoringMode.Reporting, 20
        )
        request.ItemToMonitor = item("note", "0:2")
        await subscription.create_monitored_items([request])
        await client.get_node("ns=2;s=note").write_value("Störung")
        await asyncio.to_thread(wait_for, lambda: "Stö" in dict(changes.of("note")))
        parts = ua.ReadParameters(NodesToRead=[item("note", part) for part in ["2", "3:99", "7"]])
        found = await client.uaclient.read(parts)
        assert [each.Value.Value for each in found] == ["ö", "rung", None]
        assert found[2].StatusCode.value == ua.StatusCodes.BadIndexRangeNoData


@pytest.mark.parametrize("part", ["http", "modbus", "opcua", "opcua-sampling"])
async def test_a_panic_in_a_clients_work_costs_no_more_than_its_connection(run, failpoints, part):
    gateway = await asyncio.to_thread(run, PLAIN + "modbus: {map: {x: 'hr:0'}}", env={"GATEWAY_FAILPOINTS": failpoints})

    async def use(is_cut=lambda: False):
        if part == "http":
            return gateway.value("x")
        if part == "modbus":
            with gateway.raw_modbus() as modbus:
                return int(modbus.ask("03 0000 0001")[-2:])
        async with gateway.opcua() as client:
            changes, node = Changes(), client.get_node("ns=2;s=x")
            await (await client.create_subscription(20, changes)).subscribe_data_change(node)
            gateway.set("x", 2)
            await asyncio.to_thread(wait_for, lambda: 2 in dict(changes.of("x")) or is_cut())
            gateway.set("x", 1)
            return await node.read_value()

    (failpoints / part).touch()
    with contextlib.suppress(Exception):
        await use(lambda: gateway.logged("panicked"))
    gateway.set("x", 1)
    await asyncio.to_thread(wait_for, lambda: gateway.logged("panicked"))
    assert (gateway.metric("gateway_panics_total"), await use()) == (1, 1)
    assert gateway.stop() == 0


async def test_the_opcua_server_needs_no_free_descriptor_to_get_over_a_panic(run, failpoints):
    gateway = await asyncio.to_thread(run, PLAIN, env={"GATEWAY_FAILPOINTS": failpoints})
    limits = resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE)
    client, changes = gateway.opcua(), Changes()
    await client.connect()
    endpoints = len(await client.get_endpoints())
    subscription = await client.create_subscription(20, changes)
    await subscription.subscribe_data_change(client.get_node("ns=2;s=system.scans"))
    resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, (0, limits[1]))
    (failpoints / "opcua-sampling").touch()
    await asyncio.to_thread(wait_for, lambda: gateway.logged("panicked"))
    client.disconnect_socket()
    resource.prlimit(gateway.process.pid, resource.RLIMIT_NOFILE, limits)
    async with gateway.opcua() as client:
        assert await client.get_node("ns=2;s=x").read_value() == 1
        assert [bool(each.ServerCertificate) for each in await client.get_endpoints()] == [True] * endpoints


@pytest.mark.parametrize("part", ["scan", "driver"])
def test_a_dead_scan_thread_or_driver_sends_safe_values_and_exits_1(run, scripted, failpoints, part):
    device = scripted().start()
    gateway = run(with_device(device), env={"GATEWAY_FAILPOINTS": failpoints})
    wait_for(lambda: device.registers[5] == 1)
    (failpoints / part).touch()
    assert (gateway.wait(), device.registers[5], len(gateway.logged("panicked")) > 0) == (1, 99, True)


def test_a_full_standard_error_holds_up_nothing(prepare, scripted):
    device = scripted().start()
    gateway = prepare(with_device(device).replace("type: STRING", "type: 'STRING[30000]'"))
    gateway.process, gateway.ports = subprocess.Popen(gateway.command, stderr=subprocess.PIPE), {"http": 8080}
    with gateway.process as process, contextlib.ExitStack() as stack:
        stack.callback(process.kill)
        wait_for(gateway.is_listening)
        for turn in range(400):
            gateway.set("note", "ab"[turn % 2] * 30000)
        assert gateway.metric("gateway_log_lines_dropped_total") > 0
        gateway.set("x", 2)
        wait_for(lambda: device.registers[5] == 2)
        process.terminate()
        assert (process.wait(PATIENCE), device.registers[5]) == (0, 99)


def test_repeated_refusals_do_not_flood_the_log(run):
    gateway = run(PLAIN + "anonymous: viewer")
    assert {gateway.put("x", 2) for _ in range(200)} <= {401, 403}
    gateway.stop()
    assert 1 <= len(gateway.logged("refused")) <= 5


def send_and_leave(gateway, path, value):
    body = json.dumps({"value": value})
    client = socket.create_connection((gateway.host, gateway.ports["http"]))
    client.sendall(f"PUT {path} HTTP/1.1\r\nHost: {gateway.host}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
    return client


def test_a_write_to_a_device_is_logged_though_its_client_has_left(run, scripted):
    device, answer = scripted().start(), threading.Event()
    gateway = run(with_device(device, timeout="30s"))
    gateway.becomes("d.t", "good")
    device.tamper = lambda request, pdu, frame: [answer, frame(pdu)] if request.count == 7 else None
    with send_and_leave(gateway, "/api/v1/variables/d.t", 7):
        wait_for(lambda: device.written(0))
    wait_for(lambda: gateway.get("/api/v1/status")["clients"]["http"] == 1)
    answer.set()
    wait_for(lambda: gateway.logged('"write"', "d.t", "127."))


@pytest.mark.parametrize(("route", "word"), [("variables", '"write"'), ("forces", '"force"')])
def test_whatever_is_applied_is_logged_however_soon_its_client_leaves(run, route, word):
    gateway = run(PLAIN.replace("init: 1", "history: true, retain: true"))
    for value in range(1, 100):
        with send_and_leave(gateway, f"/api/v1/{route}/x", value):
            for _ in range(value % 3):
                gateway.get("/healthz")
    gateway.request("PUT", f"/api/v1/{route}/x", {"value": 100})
    applied = {point["value"] for point in gateway.get("/api/v1/history/x")["points"]} - {0}
    gateway.stop()
    lines = [json.loads(line) for line in gateway.logged(word)]
    assert applied <= {int(line.get("new", line.get("value"))) for line in lines}
    assert len(applied) > 1


def test_a_task_is_not_starved_by_more_urgent_ones(run):
    gateway = run(
        """
options: {watchdog: 60s}
tasks: {second: {cycle: 10ms}, slow: {cycle: 100ms, priority: 20}}
variables:
  load: {type: DINT, writable: true}
  x: {type: INT, init: 70, writable: true}
  y: {type: INT, from: x, task: slow}
blocks: {a: {type: WORK, inputs: {n: load}}, b: {type: WORK, task: second, inputs: {n: load}}}""",
        files={"blocks/work.st": WORK},
    )
    gateway.set("load", 500_000)
    gateway.scans(2)
    gateway.set("x", 5)
    gateway.shows("y", 5)
    wait_for(lambda: gateway.metric('gateway_scan_overruns_total{task="slow"}') > 0)


def test_a_paused_process_is_not_an_endless_loop(run):
    config = "cycle: 1ms\noptions: {watchdog: 1s}\nblocks: {a: {type: WORK, inputs: {n: 100000}}}"
    gateway = run(config, files={"blocks/work.st": WORK})
    for _ in range(2):
        gateway.process.send_signal(signal.SIGSTOP)
        # The pause itself is what is tested.
        threading.Event().wait(1.2)
        gateway.process.send_signal(signal.SIGCONT)
        gateway.scans(2)
    assert gateway.get("/api/v1/status")["state"] == "running"


def test_sighup_is_caught_before_the_config_is_read(prepare):
    gateway = prepare("")
    gateway.config.unlink()
    os.mkfifo(gateway.config)
    gateway.launch()
    with gateway.config.open("w") as pipe:
        gateway.process.send_signal(signal.SIGHUP)
        gateway.config.unlink()
        gateway.config.write_text(PLAIN)
        pipe.write(PLAIN)
    wait_for(lambda: gateway.logged('"running"') or gateway.process.poll() is not None)
    assert gateway.stop() == 0
    assert "Restart=always" in (ROOT / "docker/gateway.service").read_text()


def test_stopped_logic_is_alive_though_not_ready(run):
    gateway = run(PLAIN)
    health = [BINARY, "health", "--config", gateway.config, "--bind", gateway.host]
    gateway.post("stop")
    assert (subprocess.call(health), subprocess.call([*health, "--live"])) == (1, 0)
    gateway.stop()
    assert subprocess.call([*health, "--live"]) == 1


def test_watch_goes_on_after_the_file_was_missing(run):
    gateway = run(PLAIN, "--watch")
    gateway.config.unlink()
    wait_for(lambda: gateway.logged("cannot read"))
    gateway.config.write_text(PLAIN.replace("note", "remark"))
    wait_for(lambda: gateway.request("GET", "/api/v1/variables/remark")[0] == 200)


def test_watch_waits_until_a_file_has_stood_still(run):
    gateway = run("variables:\n  last: {type: INT}\n", "--watch")
    with gateway.config.open("w", buffering=1) as file:
        file.write("variables:\n")
        for number in range(40):
            file.write(f"  v{number}: {{type: INT}}\n")
            gateway.scans(2)
        file.write("  last: {type: INT}\n")
    wait_for(lambda: gateway.request("GET", "/api/v1/variables/v39")[0] == 200)
    assert not gateway.logged("last")


def test_watch_gives_anonymous_clients_no_more_rights(run):
    gateway = run(PLAIN + "anonymous: viewer\n", "--watch")
    gateway.config.write_text(PLAIN)
    wait_for(lambda: gateway.logged("--watch", "anonymous"))
    assert gateway.put("x", 2) != 200
    gateway.process.send_signal(signal.SIGHUP)
    wait_for(lambda: gateway.put("x", 2) == 200)


def megabytes(gateway):
    status = Path(f"/proc/{gateway.process.pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) >> 10


@pytest.mark.parametrize("path", [b"/api/v1/variables", b"/metrics"])
def test_stuck_readers_take_little_memory(run, path):
    variables = "".join(f"\n  v{n}: {{type: INT, description: {'x' * 500}}}" for n in range(20_000))
    gateway = run("opcua: false\nmodbus: false\nvariables:" + variables)
    assert len(gateway.get("/api/v1/variables")["variables"]) > 20_000
    before, waiting = megabytes(gateway), []
    with contextlib.ExitStack() as readers:
        for _ in range(30):
            reader = readers.enter_context(socket.socket())
            reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            reader.connect((gateway.host, gateway.ports["http"]))
            reader.sendall(b"GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n" % path)
            waiting.append(reader)
        assert {reader.recv(12, socket.MSG_WAITALL) for reader in waiting} == {b"HTTP/1.1 200"}
        assert megabytes(gateway) - before < 100


def test_the_header_limit_is_the_stated_one(run):
    gateway = run(PLAIN)
    for size, status in [(32 << 10, b"200"), ((32 << 10) + 1, b"431")]:
        head = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nPadding: %s\r\n\r\n"
        with socket.create_connection((gateway.host, gateway.ports["http"]), PATIENCE) as client:
            client.sendall(head % (b"x" * (size - len(head) + 2)))
            assert client.recv(12, socket.MSG_WAITALL)[-3:] == status


def test_a_patch_of_very_many_retained_variables_is_kept(run):
    values = {f"v{n}": n % 100 + 1 for n in range(20_000)}
    variables = "".join(f"\n  {name}: {{type: INT, writable: true, retain: true}}" for name in values)
    gateway = run("opcua: false\nmodbus: false\nvariables:" + variables)
    assert gateway.request("PATCH", "/api/v1/variables", values)[0] == 200
    gateway.stop(signal.SIGKILL)
    assert (
        values.items()
        <= {each["name"]: each["value"] for each in gateway.start().get("/api/v1/variables")["variables"]}.items()
    )
