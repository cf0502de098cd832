"""What a subscriber is sent, request by request."""

import asyncio
from datetime import UTC, datetime

import pytest
from asyncua import ua
from harness import wait_for
from services import Subscription, ask

X = "variables: {x: {type: INT, init: 7, writable: true, min: 0, max: 100}}\n"
COUNTER = "variables: {n: {type: DINT, from: PREV(n) + 1}, pulse: {type: BOOL, from: n MOD 7 = 0}}\ncycle: 2ms"
USERS = "users: {a: {password: aaaaaaaaaa, role: operator}, b: {password: bbbbbbbbbb, role: viewer}}\n"
PLAIN_LOGINS = USERS + "anonymous: engineer\nopcua: {security: [none]}"


def as_user(gateway, name):
    client = gateway.opcua()
    client.set_user(name)
    client.set_password(name * 10)
    return client


async def test_the_fastest_rate_sees_every_scan_and_so_every_pulse(run):
    async with run(COUNTER).opcua() as client:
        subscription = await Subscription.create(client, ["n", "pulse"], interval=100, queue=1000)
        await subscription.until(lambda: len(subscription.values("n")) > 300)
    counts, changes = subscription.values("n"), subscription.seen
    assert counts == list(range(counts[0], counts[-1] + 1))
    pulses = [each.SourceTimestamp for each in changes["pulse"] if each.Value.Value]
    assert pulses == [each.SourceTimestamp for each in changes["n"] if each.Value.Value % 7 == 0]


async def test_a_queue_of_one_never_says_that_it_has_overflowed(run):
    async with run(COUNTER).opcua() as client:
        subscription = await Subscription.create(client, ["n"], interval=50)
        await subscription.until(lambda: len(subscription.values("n")) > 4)
    assert {each.StatusCode.value for each in subscription.seen["n"]} == {0}


async def test_small_messages_lose_nothing(run):
    names = [f"v{n}" for n in range(300)]
    async with run("variables:" + "".join(f"\n  {name}: {{type: INT}}" for name in names)).opcua() as client:
        subscription = await Subscription.create(client, names, most=10)
        flags = [(await subscription.publish()).MoreNotifications for _ in range(30)]
    assert (list(subscription.seen), flags) == (names, [True] * 29 + [False])


async def test_the_source_time_is_that_of_the_change_and_a_reload_keeps_it(run):
    gateway = run(X)
    before = datetime.now(UTC)
    gateway.set("x", 8)
    after = datetime.now(UTC)
    gateway.scans(5)
    async with gateway.opcua() as client:
        node = client.get_node("ns=2;s=x")
        first = (await node.read_data_value()).SourceTimestamp
        gateway.reload(X + "cycle: 20ms")
        subscription = await Subscription.create(client, ["x"], sampling=-1)
        times = [(await node.read_data_value()).SourceTimestamp, (await subscription.next("x"))[0].SourceTimestamp]
    assert before <= first <= after and times == [first, first]


async def test_a_change_of_status_alone_is_sent_as_it_is(run):
    gateway = run(X)
    async with gateway.opcua() as client:
        subscription = await Subscription.create(client, ["x"], queue=10)
        assert gateway.request("PUT", "/api/v1/forces/x", {"value": 7})[0] < 300
        assert gateway.request("DELETE", "/api/v1/forces/x")[0] < 300
        await subscription.until(lambda: len(subscription.values("x")) >= 3)
    seen = [(each.Value.Value, each.StatusCode.name) for each in subscription.seen["x"]]
    assert seen == [(7, "Good"), (7, "GoodLocalOverride"), (7, "Good")]


@pytest.mark.parametrize("mode", [ua.MonitoringMode.Sampling, ua.MonitoringMode.Disabled])
async def test_an_item_that_begins_to_report_sends_its_value(run, mode):
    async with run(X).opcua() as client:
        subscription = await Subscription.create(client, ["x"], mode=mode)
        await subscription.publish()
        assert not subscription.seen
        reporting = ua.MonitoringMode.Reporting
        await subscription.ask("SetMonitoringMode", MonitoringMode=reporting, MonitoredItemIds=subscription.items)
        assert [each.Value.Value for each in await subscription.next("x")] == [7]


async def test_a_reload_tells_of_a_new_range_and_of_a_variable_that_has_gone_or_is_back(run):
    gateway = run(X)
    async with gateway.opcua() as client:
        subscription, statuses = await Subscription.create(client, ["x"]), []
        for config in [X, X.replace("100", "200"), X.replace("x:", "y:", 1), X]:
            gateway.reload(config)
            statuses += [each.StatusCode.value for each in await subscription.next("x")]
    assert statuses == [0, 0x4000, ua.StatusCodes.BadNodeIdUnknown, 0]


async def test_only_its_own_user_takes_over_a_subscription_and_gets_what_was_missed(run):
    gateway = run(X + PLAIN_LOGINS)
    first = as_user(gateway, "a")
    await first.connect()
    subscription = await Subscription.create(first, ["x"], queue=10)
    await subscription.next("x")
    first.disconnect_socket()
    gateway.set("x", 8)
    gateway.set("x", 9)
    for client, status in [(gateway.opcua(), "BadUserAccessDenied"), (as_user(gateway, "b"), "BadUserAccessDenied")]:
        async with client:
            result = (await ask(client, "TransferSubscriptions", SubscriptionIds=[subscription.id])).Results[0]
            assert result.StatusCode.name == status
    async with as_user(gateway, "a") as subscription.client:
        result = (await ask(subscription.client, "TransferSubscriptions", SubscriptionIds=[subscription.id])).Results[0]
        again = await subscription.ask("Republish", RetransmitSequenceNumber=result.AvailableSequenceNumbers[0])
        assert again.NotificationMessage.NotificationData[0].MonitoredItems[0].Value.Value.Value == 7
        assert [each.Value.Value for each in await subscription.next("x")] == [8, 9]


async def test_the_diagnostics_and_the_service_level_are_true(run):
    gateway, ids = run(X), ua.ObjectIds
    async with gateway.opcua() as client, gateway.opcua():
        await Subscription.create(client, ["x", "x"])
        summary = await client.get_node(ids.Server_ServerDiagnostics_ServerDiagnosticsSummary).read_value()
        (subscription,) = await client.get_node(ids.Server_ServerDiagnostics_SubscriptionDiagnosticsArray).read_value()
        levels = [await client.get_node(ids.Server_ServiceLevel).read_value()]
        gateway.post("stop")
        levels.append(await client.get_node(ids.Server_ServiceLevel).read_value())
    assert (summary.CurrentSessionCount, summary.CurrentSubscriptionCount, subscription.MonitoredItemCount) == (2, 1, 2)
    assert levels == [255, 100]


async def test_memory_returns_to_its_baseline_after_ten_thousand_subscriptions(run):
    gateway = run(X)

    def kilobytes():
        with open(f"/proc/{gateway.process.pid}/status") as status:
            return int(status.read().split("RssAnon:")[1].split()[0])

    async def rounds(count):
        async with gateway.opcua() as client:
            for _ in range(count):
                made = await asyncio.gather(*(Subscription.create(client, ["x"] * 3) for _ in range(100)))
                await ask(client, "DeleteSubscriptions", SubscriptionIds=[each.id for each in made])

    await rounds(2)
    baseline = kilobytes()
    await rounds(100)
    wait_for(lambda: kilobytes() < baseline + 1500)


async def test_a_change_that_a_deadband_has_hidden_comes_once_that_is_taken_away(run):
    gateway = run(X)
    async with gateway.opcua() as client:
        subscription = await Subscription.create(client, ["x"])
        await subscription.next("x")
        for deadband in (20.0, 0.0):
            parameters = ua.MonitoringParameters(
                0, 0, ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, 1, deadband), 1, True
            )
            change = ua.MonitoredItemModifyRequest(subscription.items[0], parameters)
            await subscription.ask("ModifyMonitoredItems", ItemsToModify=[change])
            gateway.set("x", 9)
            gateway.scans(3)
        assert [each.Value.Value for each in await subscription.next("x")] == [9]
