"""The example plant, through clients that are not ours."""

import asyncio
import re
import signal
import socket
import subprocess

import pytest
from asyncua import ua
from harness import HTTP, MODBUS, OPCUA, Changes, number, registers, wait_for


async def test_a_write_on_any_protocol_is_read_back_at_once_on_all(plant):
    async with plant.opcua() as opcua:
        with plant.modbus() as modbus:
            node = opcua.get_node("ns=2;s=setpoint")

            async def everywhere():
                return [
                    number(modbus.read_holding_registers(0, count=2).registers),
                    await node.read_value(),
                    plant.value("setpoint"),
                ]

            for value in range(30, 90, 3):
                assert not modbus.write_registers(0, registers(value)).isError()
                assert await everywhere() == [value] * 3
                await node.write_value(value + 1.0, ua.VariantType.Float)
                assert await everywhere() == [value + 1] * 3
                plant.set("setpoint", value + 2.5)
                assert await everywhere() == [value + 2.5] * 3


async def test_a_subscriber_sees_the_temperature_settle_on_the_setpoint(plant):
    changes = Changes()
    async with plant.opcua() as opcua:
        subscription = await opcua.create_subscription(50, changes)
        await subscription.subscribe_data_change(opcua.get_node("ns=2;s=temperature"))
        await asyncio.to_thread(wait_for, lambda: changes.of("temperature"))
        # Away from wherever the warm-up has got to.
        setpoint = 40 if abs(changes.of("temperature")[0][0] - 40) > 5 else 50
        with plant.modbus() as modbus:
            modbus.write_registers(0, registers(setpoint))

        def settled():
            latest = changes.of("temperature")[-20:]
            return len(latest) == 20 and all(abs(value - setpoint) < 0.5 for value, _ in latest)

        await asyncio.to_thread(wait_for, settled)
    assert changes.levels("temperature") == ["good"]


def test_mbpoll_reads_the_same_floats(plant, tool):
    plant.set("setpoint", 61.25)
    plant.set("manual_power", 12.5)
    command = [tool("mbpoll"), "-1", "-0", "-B", "-t", "4:float", "-r", "0", "-c", "2", "-p", str(MODBUS), plant.host]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.findall(r"\[\d+\]:\s+(\S+)", output) == ["61.25", "12.5"]


def test_promtool_finds_nothing_wrong_with_the_metrics(plant, tool):
    metrics = plant.get("/metrics")
    result = subprocess.run(
        [tool("promtool"), "check", "metrics"], input=metrics, capture_output=True, text=True, check=False
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    for series in ["scans_total", "scan_duration_seconds_count", "scan_lateness_seconds_count"]:
        assert plant.metric(f'gateway_{series}{{task="main"}}') >= 1
    assert plant.metric('gateway_scan_overruns_total{task="main"}') is not None
    assert plant.metric('gateway_variable{name="setpoint"}') == 75
    assert plant.metric("process_resident_memory_bytes") > 0


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_cleanly_with_clients_connected(plant, how):
    with plant.raw_modbus(), socket.create_connection((plant.host, OPCUA)):
        assert plant.stop(how) == 0
    assert plant.logged('"stopped"')


@pytest.mark.parametrize("port", [MODBUS, OPCUA, HTTP])
def test_a_port_in_use_is_named(prepare, port):
    gateway = prepare("name: second")
    with socket.create_server((gateway.host, port)):
        assert gateway.launch().wait() == 1
    assert gateway.logged(str(port), "in use")


def test_a_bad_config_is_refused_before_any_socket_opens(prepare):
    gateway = prepare("blocks: {a: {type: NOTHING}}")
    with socket.create_server((gateway.host, MODBUS)):
        assert gateway.launch().wait() == 1
    assert gateway.logged("unknown block type")
    assert not gateway.logged("listen")


def test_a_server_can_be_turned_off(run):
    gateway = run("modbus: false\nopcua: false")
    assert gateway.get("/readyz") == "ready\n"
    for port in [MODBUS, OPCUA]:
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection((gateway.host, port))


async def test_a_listener_that_is_not_loopback_is_read_only(prepare):
    gateway = prepare(
        "variables: {x: {type: INT, init: 1, writable: true}}\nmodbus: {listen: 0, map: {x: 'hr:0'}}\n"
        "opcua: {listen: 0}\nhttp: {listen: 0}",
        host="0.0.0.0",
    )
    gateway.start().host = "127.0.0.1"
    assert gateway.put("x", 2) == 403
    with gateway.raw_modbus() as modbus:
        assert modbus.ask("06 0000 0002") == "86 01"
        assert modbus.ask("10 0000 0000 00") == "90 01"
        assert modbus.ask("03 0000 0001") == "03 02 00 01"
    async with gateway.opcua() as opcua:
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await opcua.get_node("ns=2;s=x").write_value(2, ua.VariantType.Int16)
    assert gateway.value("x") == 1
    assert gateway.logged("refused")
