"""Upstream OPC UA servers that have limits, refuse things or lose them."""

import asyncio
import collections
import signal

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession
from asyncua.server.monitored_item_service import MonitoredItemService
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua import ua_binary
from harness import fresh_host
from upstream import URI, config, until, upstream

SPEED = f"speed: {{at: 'nsu={URI};s=Speed', type: REAL}}"
OUT = f"out: {{at: 'nsu={URI};s=Out', type: INT, from: 7, safe: -1}}"
TEXT = f"text: {{at: 'nsu={URI};s=Text', type: STRING}}"


@pytest.fixture
def host():
    return fresh_host()


@pytest.fixture
def start(run, host):
    def start(*tags, more=""):
        return asyncio.to_thread(run, config(host, f"\n    tags: {{{', '.join(tags)}}}\n{more}"))

    return start


@pytest.fixture
def requests(monkeypatch):
    """Counts requests by service. Those in `refused` get that status."""
    counts, process = collections.Counter(), UaProcessor._process_message
    counts.refused = {}

    async def counting(self, kind, *rest):
        service = ua.ObjectIdNames[kind.Identifier].split("Request")[0]
        counts[service] += 1
        if service in counts.refused:
            raise ServiceError(counts.refused[service])
        return await process(self, kind, *rest)

    monkeypatch.setattr(UaProcessor, "_process_message", counting)
    return counts


async def shows(gateway, *arguments):
    await asyncio.to_thread(gateway.shows, *arguments)


async def follows(gateway, server, *values):
    for value in values:
        await server.made["Speed"].write_value(value)
        await shows(gateway, "line.speed", value)


def plan(gateway):
    return [(read["at"], read["count"]) for read in gateway.report()["plan"]]


def subscriptions(server):
    return server.iserver.subscription_service.subscriptions


@pytest.mark.parametrize("mishap", ["deleted", "stalled", "one message lost"])
async def test_a_subscription_that_fails_in_silence_leaves_nothing_stale(start, host, mishap):
    async with upstream(host) as (server, _):
        gateway = await start(SPEED)
        await follows(gateway, server, 2.0, 3.0)
        [(number, subscription)] = subscriptions(server).items()
        if mishap == "deleted":
            await server.iserver.subscription_service.delete_subscriptions([number])
        elif mishap == "stalled":
            subscription.pub_request_callback = lambda *_: None
        else:
            deliver = subscription.pub_result_callback

            async def lose_one(result, *rest):
                if result.NotificationMessage.NotificationData:
                    subscription.pub_result_callback = deliver
                else:
                    await deliver(result, *rest)

            subscription.pub_result_callback = lose_one
        await follows(gateway, server, 4.0)
        await until(lambda: plan(gateway) == [("subscription", 1)] and len(subscriptions(server)) == 1)
        await follows(gateway, server, 5.0)
        assert (bool(gateway.logged("a subscription is lost")), gateway.logged("offline")) == (True, [])


async def test_a_server_with_no_subscription_to_give_is_polled_and_written_until_it_has_one(start, host):
    async with upstream(host) as (server, _):
        server.iserver.max_subscriptions = 0
        gateway = await start(SPEED, OUT)
        await follows(gateway, server, 2.0, 3.0)
        await shows(gateway, "line.out", 7)
        assert (plan(gateway), await server.made["Out"].read_value()) == ([("read", 1)], 7)
        server.iserver.max_subscriptions = 1
        await until(lambda: plan(gateway) == [("subscription", 1)])
        await follows(gateway, server, 4.0)


@pytest.mark.parametrize(("takes", "at"), [("no filter", "subscription"), ("no item", "read")])
async def test_a_server_that_refuses_the_filter_is_asked_without_and_then_polled(start, host, monkeypatch, takes, at):
    create = MonitoredItemService.create_monitored_items

    async def choosy(self, request):
        if takes == "no item" or hasattr(request.ItemsToCreate[0].RequestedParameters.Filter, "Trigger"):
            return [ua.MonitoredItemCreateResult(StatusCode=ua.StatusCode(ua.StatusCodes.BadFilterNotAllowed))]
        return await create(self, request)

    monkeypatch.setattr(MonitoredItemService, "create_monitored_items", choosy)
    async with upstream(host) as (server, _):
        gateway = await start(SPEED)
        await follows(gateway, server, 2.0, 3.0)
        assert plan(gateway) == [(at, 1)]


async def test_items_are_spread_over_subscriptions_and_the_rest_polled(start, host, monkeypatch):
    create = MonitoredItemService.create_monitored_items

    async def three_each(self, request):
        room, asked = 3 - len(self._monitored_items), len(request.ItemsToCreate)
        request.ItemsToCreate = request.ItemsToCreate[:room]
        full = ua.MonitoredItemCreateResult(StatusCode=ua.StatusCode(ua.StatusCodes.BadTooManyMonitoredItems))
        return await create(self, request) + [full] * (asked - room)

    monkeypatch.setattr(MonitoredItemService, "create_monitored_items", three_each)
    async with upstream(host) as (server, add):
        server.iserver.max_subscriptions = 2
        for number in range(8):
            await add(f"N{number}", 0, ua.VariantType.Int32)
        gateway = await start(*(f"n{i}: {{at: 'nsu={URI};s=N{i}', type: DINT}}" for i in range(8)))
        for number in range(8):
            await server.made[f"N{number}"].write_value(number + 1, ua.VariantType.Int32)
            await shows(gateway, f"line.n{number}", number + 1)
        assert plan(gateway) == [("subscription", 3), ("subscription", 3), ("read", 2)]


async def test_a_tag_is_read_on_connecting_though_the_server_never_publishes(start, host, requests):
    requests.refused["Publish"] = ua.StatusCodes.BadServiceUnsupported
    async with upstream(host) as (server, _):
        gateway = await start(SPEED)
        await shows(gateway, "line.speed", 1.5)
        await follows(gateway, server, 2.0, 3.0)
        assert requests["CreateSubscription"] < 6


async def test_a_refused_login_closes_its_session_and_is_tried_again_slowly(start, host, requests):
    requests.refused["ActivateSession"] = ua.StatusCodes.BadUserAccessDenied
    async with upstream(host):
        gateway = await start(SPEED)
        await until(lambda: requests["CloseSession"] == 1)
        await asyncio.to_thread(gateway.scans, 100)
        assert "refuses the login: BadUserAccessDenied" in gateway.report()["last_error"]
        assert requests["CreateSession"] <= 2
        requests.refused.clear()
        await shows(gateway, "line.speed", 1.5)
        assert requests["CreateSession"] == requests["CloseSession"] + 1


@pytest.mark.parametrize(("text", "why"), [("y" * 70_000, "70000 bytes"), ("Störung", "UTF-8")], ids=["long", "latin"])
async def test_text_that_cannot_be_taken_spoils_its_own_tag_alone(start, host, monkeypatch, text, why):
    pack = ua_binary._Bytes.pack
    latin = lambda data: pack(data and data.replace("ö".encode(), b"\xf6"))
    monkeypatch.setattr(ua_binary._Bytes, "pack", staticmethod(latin))
    async with upstream(host) as (server, add):
        await add("Text", "short", ua.VariantType.String)
        gateway = await start(SPEED, TEXT, OUT)
        await shows(gateway, "line.text", "short")
        await server.made["Text"].write_value(text)
        await until(lambda: gateway.logged("line.text", why))
        await follows(gateway, server, 2.0, 3.0)
        assert (list(gateway.report()["bad_tags"]), gateway.logged("offline")) == (["line.text"], [])
        await server.made["Text"].write_value("fine")
        await shows(gateway, "line.text", "fine")


async def test_an_output_that_is_refused_spoils_no_other_and_a_narrow_node_is_not_written_for_nothing(
    start, host, monkeypatch
):
    written, write = [], InternalSession.write

    async def recording(self, params):
        written.extend((each.NodeId.Identifier, each.Value.Value.Value) for each in params.NodesToWrite)
        return await write(self, params)

    async with upstream(host):
        monkeypatch.setattr(InternalSession, "write", recording)
        narrow = f"narrow: {{at: 'nsu={URI};s=Target', type: REAL, from: x, safe: 0, deadband: 0.05}}"
        locked = f"locked: {{at: 'nsu={URI};s=Speed', type: REAL, from: x, safe: hold}}"
        gateway = await start(locked, narrow, OUT, more="variables: {x: {type: REAL, init: 5.2, writable: true}}")
        for value, shown in [(5.3, 5), (4.9, 5), (5.8, 6)]:
            await asyncio.to_thread(gateway.set, "x", value)
            await asyncio.to_thread(gateway.scans, 5)
            await shows(gateway, "line.narrow", shown)
        assert [value for node, value in written if node == "Target"] == [5, 6]
        assert (list(gateway.report()["bad_tags"]), gateway.quality("line.out")) == (["line.locked"], "good")


@pytest.mark.parametrize("ending", ["reload", "shutdown"])
async def test_a_safe_value_waits_for_a_server_that_is_away(start, host, ending):
    async with upstream(host):
        gateway = await start(SPEED, OUT, more="options: {safe_timeout: 60s}")
        await shows(gateway, "line.out", 7)
    await until(lambda: gateway.quality("line.out") == "bad")
    if ending == "reload":
        assert gateway.reload("variables: {}")["safe_values_owed"] == ["line.out"]
    else:
        gateway.process.send_signal(signal.SIGTERM)
    async with upstream(host) as (server, _):
        await until(lambda: gateway.logged("has its safe value") or gateway.process.poll() == 0)
        assert await server.made["Out"].read_value() == -1


async def test_reloads_keep_the_session_and_leave_no_subscription_behind(start, host, requests):
    async with upstream(host) as (server, _):
        pair = [f"{name}: {{at: 'nsu={URI};s={name}', type: LREAL, read_with: pair}}" for name in ["Target", "Out"]]
        gateway = await start(SPEED, *pair)
        for turn in range(5):
            await asyncio.to_thread(gateway.post, "reload")
            await follows(gateway, server, 10.0 + turn)
        await until(lambda: len(subscriptions(server)) == 1)
        assert (requests["CreateSession"], plan(gateway)) == (1, [("subscription", 1), ("read", 2)])


async def test_a_message_that_comes_again_is_not_believed(start, host):
    async with upstream(host) as (server, _):
        gateway = await start(SPEED, more="variables: {top: {type: REAL, from: line.speed, history: true}}")
        await follows(gateway, server, 2.0)
        [subscription] = subscriptions(server).values()
        deliver, first = subscription.pub_result_callback, []

        async def repeat_the_first(result, *rest):
            if result.NotificationMessage.NotificationData:
                first.append(result)
            await deliver(first[0] if len(first) > 1 and result is not first[-1] else result, *rest)

        subscription.pub_result_callback = repeat_the_first
        await follows(gateway, server, 99.0, 3.0)
        await until(lambda: gateway.logged("out of turn"))
        await follows(gateway, server, 4.0)
        points = (await asyncio.to_thread(gateway.get, "/api/v1/history/top"))["points"]
        assert [point["value"] for point in points].count(99) <= 1
