"""The OPC UA client, against asyncua servers."""

import asyncio
import signal
import subprocess
from datetime import UTC, datetime

from asyncua import ua
from asyncua.common.callback import CallbackType
from harness import BINARY, fresh_host, wait_for
from upstream import URI, config, until, upstream

TAGS = f"""
    tags:
      speed: {{at: "nsu={URI};s=Speed", type: REAL}}
      late: {{at: "nsu={URI};s=Late", type: INT}}
      target: {{at: "nsu={URI};s=Target", type: INT, scale: 0.5, writable: true}}
      locked: {{at: "nsu={URI};s=Speed", type: REAL, writable: true}}
      out: {{at: "nsu={URI};s=Out", type: INT, from: 7, safe: -1}}
variables: {{double: {{type: REAL, from: line.speed * 2.0}}}}
"""


async def test_status_and_source_time_carry_through_the_logic(run):
    host = fresh_host()
    async with upstream(host) as (server, _):
        gateway = await asyncio.to_thread(run, config(host, TAGS))
        await until(lambda: gateway.value("double") == 3)
        then = datetime(2020, 2, 2, tzinfo=UTC)
        for status, quality in [
            ("UncertainSensorNotAccurate", "uncertain"),
            ("BadSensorFailure", "bad"),
            ("Good", "good"),
        ]:
            code = ua.StatusCode(getattr(ua.StatusCodes, status))
            await server.made["Speed"].write_value(ua.DataValue(ua.Variant(2.5), code, SourceTimestamp=then))
            await until(lambda quality=quality: gateway.quality("double") == quality)
            async with gateway.opcua() as client:
                result = await client.get_node("ns=2;s=double").read_data_value(raise_on_bad_status=False)
            assert result.StatusCode.name == status
        assert (result.Value.Value, result.SourceTimestamp) == (5, then)
        assert gateway.variable("double")["timestamp"] == "2020-02-02T00:00:00Z"


async def test_a_restart_with_other_namespaces_and_late_nodes_is_followed(run):
    host = fresh_host()
    gateway = run(config(host, TAGS))
    for other_namespaces in [0, 3]:
        async with upstream(host, other_namespaces) as (server, add):
            await until(lambda: gateway.quality("double") == gateway.quality("line.out") == "good")
            assert await server.made["Out"].read_value() == 7
            assert gateway.quality("line.late") == "bad"
            await add("Late", 40 + other_namespaces, ua.VariantType.Int16)
            await until(lambda n=other_namespaces: gateway.value("line.late") == 40 + n)
            await server.made["Speed"].write_value(10.0 + other_namespaces)
            await until(lambda n=other_namespaces: gateway.value("line.speed") == 10 + n)
        await until(lambda: gateway.quality("double") == "bad" and not gateway.value("line.status.online"))


async def test_a_write_is_the_value_alone_in_the_nodes_own_type(run):
    host, writes = fresh_host(), []
    async with upstream(host) as (server, _):
        server.subscribe_server_callback(
            CallbackType.PreWrite,
            lambda event, _: event.is_external and writes.extend(event.request_params.NodesToWrite),
        )
        gateway = await asyncio.to_thread(run, config(host, TAGS))
        await until(lambda: gateway.quality("line.target") == "good")
        put = lambda name, value: asyncio.to_thread(gateway.put, name, value)
        assert [await put("line.target", 10), await put("line.target", 200), await put("line.locked", 1)] == [
            200,
            422,
            502,
        ]
        assert gateway.value("line.target") == 10
        assert (await server.made["Target"].read_data_value()).Value == ua.Variant(20, ua.VariantType.Byte)
        assert writes
        assert {(w.Value.SourceTimestamp, w.Value.ServerTimestamp) for w in writes} == {(None, None)}
        assert await asyncio.to_thread(gateway.stop) == 0
        assert await server.made["Out"].read_value() == -1


async def test_the_servers_limit_on_nodes_a_request_is_kept(run):
    host, sizes = fresh_host(), []
    async with upstream(host) as (server, add):
        limit = server.get_node(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall)
        await limit.write_value(100, ua.VariantType.UInt32)
        server.subscribe_server_callback(
            CallbackType.ItemSubscriptionCreated, lambda event, _: sizes.append(len(event.request_params.ItemsToCreate))
        )
        for number in range(250):
            await add(f"N{number}", number, ua.VariantType.Int32)
        tags = "".join(f"\n      n{i}: {{at: 'nsu={URI};s=N{i}', type: DINT}}" for i in range(250))
        gateway = await asyncio.to_thread(run, config(host, "\n    tags:" + tags))
        await until(lambda: gateway.value("line.n249") == 249)
        assert sizes == [100, 100, 50]


def test_a_frozen_server_goes_bad_and_probe_reads_a_live_one(run):
    server = run("variables: {x: {type: INT, init: 4}}")
    tags = "tags: {x: {at: 'nsu=urn:gateway:plant;s=x', type: INT}}"
    gateway = run(f"devices: {{d: {{protocol: opcua, url: 'opc.tcp://{server.host}:4840', timeout: 500ms, {tags}}}}}")
    wait_for(lambda: gateway.quality("d.x") == "good")
    assert (
        "Int16(4)"
        in subprocess.run([BINARY, "probe", "-c", gateway.config], capture_output=True, text=True, check=True).stdout
    )
    server.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: gateway.quality("d.x") == "bad")
    server.process.send_signal(signal.SIGCONT)
    wait_for(lambda: gateway.quality("d.x") == "good")
