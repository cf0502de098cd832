"""Upstream OPC UA servers that are slow, hang on some nodes, or keep quiet about a change."""

import asyncio
import signal

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary
from harness import fresh_host
from upstream import URI, config, until, upstream

X = "variables: {x: {type: REAL, init: 5.0, writable: true}}"


def tag(node, rest="type: REAL"):
    return f"{node.lower()}: {{at: 'nsu={URI};s={node}', {rest}}}"


def output(node, wire="x"):
    return tag(node, f"type: REAL, from: {wire}, safe: -1")


@pytest.fixture
def host():
    return fresh_host()


@pytest.fixture
def start(run, host):
    return lambda *tags: asyncio.to_thread(run, config(host, f"\n    tags: {{{', '.join(tags)}}}\n{X}"))


@pytest.fixture
def meddler(monkeypatch):
    """`hook(service, values)` sees each Read and Write, by node. It may give a status to refuse it with, or something to
    await before it is carried out. `written` has what was."""

    class Meddler:
        def __init__(self):
            self.hook, self.written, self.tasks = lambda service, values: None, [], []

    meddler, process = Meddler(), UaProcessor._process_message

    async def meddling(self, kind, header, sequence, body):
        service, values = ua.ObjectIdNames[kind.Identifier].split("Request")[0], {}
        if service == "Read":
            nodes = struct_from_binary(ua.ReadParameters, body.copy()).NodesToRead
            values = {node.NodeId.Identifier: None for node in nodes}
        elif service == "Write":
            nodes = struct_from_binary(ua.WriteParameters, body.copy()).NodesToWrite
            values = {node.NodeId.Identifier: node.Value.Value.Value for node in nodes}

        async def carry_out(delay=None):
            if delay:
                await delay
            meddler.written += values.items() if service == "Write" else []
            return await process(self, kind, header, sequence, body)

        verdict = meddler.hook(service, values) if values else None
        if not verdict:
            return await carry_out()
        if isinstance(verdict, int):
            raise ServiceError(verdict)
        meddler.tasks.append(asyncio.ensure_future(carry_out(verdict)))
        return True

    monkeypatch.setattr(UaProcessor, "_process_message", meddling)
    return meddler


async def call(function, *arguments):
    return await asyncio.to_thread(function, *arguments)


@pytest.mark.parametrize("ending", ["change", "shutdown"])
async def test_a_write_that_lands_after_a_later_one_is_put_right(start, host, meddler, ending):
    async with upstream(host) as (server, _):
        gateway, late = await start(output("Out")), asyncio.Future()
        await call(gateway.shows, "line.out", 5)
        meddler.hook = lambda service, values: values.get("Out") == 80 and late
        await call(gateway.set, "x", 80)
        await until(lambda: meddler.tasks)
        wanted = 10 if ending == "change" else -1
        await call(*((gateway.set, "x", 10) if ending == "change" else (gateway.process.send_signal, signal.SIGTERM)))
        await until(lambda: ("Out", wanted) in meddler.written)
        late.set_result(None)
        await until(lambda: ("Out", 80) in meddler.written and meddler.written[-1] == ("Out", wanted))
        assert ending == "change" or await call(gateway.wait) == 0
        assert await server.made["Out"].read_value() == wanted


async def test_a_slow_server_gets_all_its_safe_values_at_a_shutdown(start, host, meddler):
    async with upstream(host) as (server, add):
        names = [f"O{number}" for number in range(12)]
        for name in names:
            await add(name, 0.0, ua.VariantType.Double, True)
        gateway = await start(*map(output, names))
        await call(gateway.shows, "line.o11", 5)
        meddler.hook = lambda service, values: asyncio.sleep(0.7)
        await call(gateway.set, "x", 6)
        assert await call(gateway.stop) == 0
        assert {await server.made[name].read_value() for name in names} == {-1}


async def test_a_node_whose_reads_hang_sends_no_other_output_to_safe(start, host, meddler):
    async with upstream(host) as (server, add):
        await add("Stuck", 0.0, ua.VariantType.Double)
        meddler.hook = lambda service, values: "Stuck" in values and asyncio.Future()
        group = tag("Stuck", "type: REAL, read_with: pair"), tag("Target", "type: USINT, read_with: pair")
        gateway = await start(tag("Speed"), *group, output("Out", "line.speed"))
        await until(lambda: gateway.logged("the tag is bad", "line.stuck"))
        await call(gateway.post, "reload")
        errors = (await call(gateway.report))["errors"]
        await until(lambda: gateway.report()["errors"] > errors)
        await server.made["Speed"].write_value(2.5)
        await until(lambda: ("Out", 2.5) in meddler.written)
        assert ("Out", -1) not in meddler.written


async def test_a_node_whose_writes_hang_does_not_take_its_neighbours_turn(start, host, meddler):
    async with upstream(host) as (_, add):
        await add("Hung", 0.0, ua.VariantType.Double, True)
        gateway = await start(output("Hung"), output("Out"))
        await call(gateway.shows, "line.out", 5)
        meddler.hook = lambda service, values: "Hung" in values and asyncio.Future()
        await call(gateway.post, "stop")
        await until(lambda: ("Out", -1) in meddler.written)
        # The shared request has timed out, and the hanging node's own has not yet.
        assert (await call(gateway.report))["errors"] == 1


async def test_a_value_that_the_subscription_never_saw_does_not_stay(start, host, meddler):
    async with upstream(host) as (server, _):
        gateway = await start(tag("Target", "type: USINT, writable: true"))
        await until(lambda: gateway.report()["plan"] and gateway.quality("line.target") == "good")
        value = server.iserver.aspace[server.made["Target"].nodeid].attributes[ua.AttributeIds.Value]
        value.datachange_callbacks.clear()
        await call(gateway.set, "line.target", 1)
        await server.made["Target"].write_value(0, ua.VariantType.Byte)
        await call(gateway.shows, "line.target", 0)


async def test_a_write_that_cannot_be_read_back_is_not_shown_as_good(start, host, meddler):
    async with upstream(host):
        gateway = await start(tag("Target", "type: USINT, writable: true"))
        await call(gateway.shows, "line.target", 0)
        meddler.hook = lambda service, values: (
            service == "Read" and meddler.written and "Target" in values and ua.StatusCodes.BadTooManyOperations
        )
        await call(gateway.set, "line.target", 150)
        assert await call(gateway.quality, "line.target") == "bad"
        meddler.hook = lambda service, values: None
        await call(gateway.shows, "line.target", 150)


async def test_a_node_that_is_deleted_without_a_word_goes_bad_and_comes_back(start, host):
    async with upstream(host) as (server, add):
        gateway = await start(tag("Speed"))
        await call(gateway.shows, "line.speed", 1.5)
        value = server.iserver.aspace[server.made["Speed"].nodeid].attributes[ua.AttributeIds.Value]
        value.datachange_callbacks.clear()
        await server.made["Speed"].delete()
        await call(gateway.becomes, "line.speed", "bad")
        await add("Speed", 2.0, ua.VariantType.Double)
        await call(gateway.shows, "line.speed", 2)


async def test_a_write_that_the_server_times_out_and_yet_carries_out_is_put_right(start, host, meddler):
    async with upstream(host) as (server, _):
        gateway = await start(output("Out"))
        await call(gateway.shows, "line.out", 5)
        meddler.hook = lambda service, values: values.get("Out") == 80 and ua.StatusCodes.BadTimeout
        await call(gateway.set, "x", 80)
        await call(gateway.becomes, "line.out", "bad")
        await call(gateway.set, "x", 10)
        await until(lambda: ("Out", 10) in meddler.written)
        await server.made["Out"].write_value(80.0)
        meddler.written.clear()
        await until(lambda: ("Out", 10) in meddler.written)


async def test_a_value_that_waited_for_its_nodes_type_is_not_sent_after_a_stop(start, host, meddler):
    async with upstream(host):
        meddler.hook = lambda service, values: service == "Read" and "Out" in values and asyncio.Future()
        gateway = await start(tag("Out", "type: LREAL, from: x, safe: -1"))
        await until(lambda: meddler.tasks)
        await call(gateway.post, "stop")
        await until(lambda: meddler.written)
        assert meddler.written == [("Out", -1)]


async def test_a_tag_that_is_never_read_shows_only_what_the_server_is_known_to_have(start, host, meddler):
    async with upstream(host):
        gateway = await start(tag("Target", "type: REAL, writable: true, poll: never"))
        await until(lambda: gateway.put("line.target", 3.7) == 200)
        await call(gateway.shows, "line.target", 4)
        meddler.hook = lambda service, values: service == "Write" and asyncio.Future()
        assert (await call(gateway.put, "line.target", 9), await call(gateway.quality, "line.target")) == (504, "bad")
