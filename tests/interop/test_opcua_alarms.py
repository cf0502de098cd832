"""OPC UA Alarms and Conditions, with asyncua and node-opcua."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from asyncua import ua
from harness import OPCUA, PATIENCE, ROOT, wait_for
from test_alarms import changes, journal

PLANT = """
users: {anna: {password: a, role: operator}, nils: {password: n, role: operator}, bo: {password: b, role: viewer}}
anonymous: engineer
opcua: {security: [none]}
variables: {level: {type: REAL, init: 50, writable: true, retain: true}}
alarms:
  tank: {value: level, high: 90, high_high: 95, severity: 800, message: The tank is full}
"""
IDS = ua.ObjectIds


class Events:
    def __init__(self, client):
        self.client, self.seen = client, []

    def event_notification(self, event):
        self.seen.append(event)

    def status_change_notification(self, status):
        pass

    async def until(self, condition):
        return await asyncio.to_thread(wait_for, lambda: condition(list(self.seen)), "events")

    async def latest(self, name, **fields):
        """The last event of an alarm, once it has these fields. `__` stands for a slash."""

        def last(seen):
            event = next((each for each in reversed(seen) if each.ConditionName == name), None)
            return event and all(plain(event, key.replace("__", "/")) == fields[key] for key in fields) and event

        return await self.until(last)

    async def call(self, target, method, *arguments):
        request = ua.CallMethodRequest(target, ua.NodeId(method), [ua.Variant(*each) for each in arguments])
        return (await self.client.uaclient.call([request]))[0].StatusCode.name

    async def acknowledge(self, event, comment="", method=IDS.AcknowledgeableConditionType_Acknowledge):
        return await self.call(event.NodeId, method, [event.EventId], [ua.LocalizedText(comment)])

    async def shelve(self, event, milliseconds):
        return await self.call(event.NodeId, IDS.ShelvedStateMachineType_TimedShelve, [float(milliseconds)])

    async def refresh(self):
        """The events from its start to its end."""
        first, own = len(self.seen), [self.subscription.subscription_id, ua.VariantType.UInt32]
        assert await self.call(ua.NodeId(IDS.ConditionType), IDS.ConditionType_ConditionRefresh, own) == "Good"
        await self.until(lambda seen: seen[first:] and seen[-1].EventType == ua.NodeId(IDS.RefreshEndEventType))
        types = [event.EventType for event in self.seen]
        return self.seen[types.index(ua.NodeId(IDS.RefreshStartEventType), first) + 1 : -1]


def plain(event, field):
    value = getattr(event, field)
    return getattr(value, "Text", getattr(value, "name", value))


@contextlib.asynccontextmanager
async def listening(gateway, user="anna", where=None):
    client = gateway.opcua()
    client.set_user(user)
    client.set_password(user[0])
    async with client:
        events = Events(client)
        events.subscription = await client.create_subscription(20, events)
        await events.subscription.subscribe_events(
            evtypes=[IDS.ExclusiveLevelAlarmType, IDS.OffNormalAlarmType], evfilter=where
        )
        yield events


def field(path, of=IDS.BaseEventType):
    names = [ua.QualifiedName(name) for name in path.split("/")]
    return ua.SimpleAttributeOperand(ua.NodeId(of), names, ua.AttributeIds.Value)


def event_filter(fields, *elements):
    def operand(each):
        return (
            each
            if isinstance(each, ua.SimpleAttributeOperand | ua.ElementOperand)
            else ua.LiteralOperand(ua.Variant(each))
        )

    where = [
        ua.ContentFilterElement(ua.FilterOperator[name], [operand(each) for each in rest]) for name, *rest in elements
    ]
    return ua.EventFilter([field(each) if isinstance(each, str) else each for each in fields], ua.ContentFilter(where))


async def test_two_clients_list_acknowledge_and_shelve_and_see_what_the_other_did(run, tool, tmp_path):
    gateway = run(PLANT + "  a${n}: {for: {n: 1..3}, when: level > 90}")

    async def node(*arguments):
        command = [tool("node"), Path(__file__).with_name("node_alarms.cjs"), f"opc.tcp://{gateway.host}:{OPCUA}"]
        environment = os.environ | {"NODE_PATH": str(ROOT / "target/node/node_modules"), "HOME": str(tmp_path)}
        options = {"env": environment, "timeout": PATIENCE, "text": True}
        output = await asyncio.to_thread(subprocess.check_output, [*command, *arguments], **options)
        return json.loads(output.splitlines()[-1])

    gateway.set("level", 91)
    gateway.shows("system.alarms_active", 4)
    async with listening(gateway) as events:
        tank, first, *others = await events.refresh()
        assert [each.ConditionName for each in others] == ["a2", "a3"]
        assert (await node("ack", "a2"))["status"] == (await node("shelve", "a3"))["status"] == "Good"
        await events.latest("a2", AckedState__Id=True, ClientUserId="nils", Comment="seen by node")
        shelved = await events.latest("a3", ShelvingState__CurrentState="TimedShelved", SuppressedOrShelved=True)
        assert 0 < plain(shelved, "ShelvingState/UnshelveTime") <= 60_000
        assert await events.acknowledge(tank, "draining") == await events.shelve(first, 60_000) == "Good"
        assert (await node())["alarms"] == {
            "tank": [True, "Unshelved", "anna", "draining"],
            "a1": [True, "TimedShelved", "anna", ""],
            "a2": [True, "Unshelved", "nils", "seen by node"],
            "a3": [True, "TimedShelved", "nils", ""],
        }
    assert [event["user"] for event in journal(gateway, "limit=4")] == ["nils", "nils", "anna", "anna"]


async def test_a_condition_goes_through_its_states(run):
    gateway = run(PLANT)
    async with listening(gateway) as events, listening(gateway, "bo") as viewer:
        assert await events.refresh() == []
        gateway.set("level", 91)
        high = await events.latest("tank", LimitState__CurrentState="High", ActiveState__Id=True, Retain=True)
        assert (high.NodeId, high.EventType) == (ua.NodeId("tank", 2), ua.NodeId(IDS.ExclusiveLevelAlarmType))
        assert (high.Severity, high.Message.Text, high.HighLimit, high.LowLimit) == (800, "The tank is full", 90, None)
        assert high.InputNode == ua.NodeId("level", 2)
        gateway.set("level", 96)
        higher = await events.latest("tank", LimitState__CurrentState="HighHigh")
        assert await events.acknowledge(high) == "BadEventIdUnknown"
        assert await viewer.acknowledge(higher) == await viewer.shelve(higher, 1000) == "BadUserAccessDenied"
        assert await events.acknowledge(higher, "look", IDS.ConditionType_AddComment) == "Good"
        await viewer.latest("tank", Comment="look", AckedState__Id=False)
        gateway.post("stop")
        await events.latest("tank", Quality="BadOutOfService")
    gateway.stop(signal.SIGKILL)
    async with listening(gateway.start()) as events:
        assert [await events.acknowledge(higher) for _ in range(2)] == ["Good", "BadConditionBranchAlreadyAcked"]
        assert [await events.shelve(higher, time) for time in (0, "nan", 1e18)] == ["BadShelvingTimeOutOfRange"] * 3
        assert await events.call(high.NodeId, IDS.ShelvedStateMachineType_Unshelve) == "BadConditionNotShelved"
        assert await events.call(high.NodeId, IDS.ConditionType_Disable) == "BadNotExecutable"
        assert await events.call(high.NodeId, IDS.ShelvedStateMachineType_TimedShelve, ["1h"]) == "BadInvalidArgument"
        assert await events.call(ua.NodeId("level", 2), IDS.ShelvedStateMachineType_Unshelve) == "BadMethodInvalid"
        condition = events.client.get_node(high.NodeId)
        await (await condition.get_child("0:ShelvingState")).call_method("0:OneShotShelve")
        state = await condition.get_child(["0:ShelvingState", "0:CurrentState"])
        assert (await state.read_value()).Text == "OneShotShelved"
        gateway.set("level", 50)
        await events.latest("tank", Retain=False, ShelvingState__CurrentState="Unshelved", Quality="Good")
        gateway.set("level", 91)
        await events.latest("tank", Retain=True)
        gateway.reload(PLANT.replace("tank:", "other:"))
        await events.latest("tank", Retain=False, EnabledState__Id=False)
    assert changes(gateway, "name=tank&limit=5") == ["shelved", "cleared", "unshelved", "raised", "removed"]


async def test_filters_choose_events_and_fields(run):
    gateway = run(PLANT + "  a${n}: {for: {n: 1..3}, when: level > 90, severity: '${n}00', message: 'Pump ${n}'}")
    gateway.set("level", 91)
    gateway.shows("system.alarms_active", 4)
    fields = ["EventType", "ConditionName", field("Severity", IDS.LimitAlarmType), "No/Such"]
    level = ("OfType", ua.NodeId(IDS.ExclusiveLimitAlarmType))
    either = ("Or", ua.ElementOperand(1), ua.ElementOperand(2))
    for where, names in [
        ([level], "tank"),
        ([("Not", ua.ElementOperand(1)), level], "a1 a2 a3"),
        ([either, ("Like", field("Message"), "%p [12]"), ("GreaterThan", field("Severity"), 500)], "tank a1 a2"),
        ([("Between", field("Severity"), 200, 300)], "a2 a3"),
        ([("Equals", field("ActiveState/Id", IDS.AlarmConditionType), False)], ""),
        ([("IsNull", field("HighLimit"))], "a1 a2 a3"),
    ]:
        async with listening(gateway, where=event_filter(fields, *where)) as events:
            standing = await events.refresh()
            assert [event.ConditionName for event in standing] == names.split()
            assert [event.Severity for event in standing] == [800 if name == "tank" else None for name in names.split()]
    for wrong in [
        event_filter([]),
        event_filter(fields, ("Not", ua.ElementOperand(0))),
        event_filter(fields, ("And", 1)),
    ]:
        with pytest.raises(ua.UaStatusCodeError, match="BadEventFilterInvalid"):
            async with listening(gateway, where=wrong):
                pass


async def test_a_flood_in_one_scan_loses_no_event(run):
    gateway = run(PLANT.replace("users", "cycle: 200ms\nusers") + "  a${n}: {for: {n: 1..9999}, when: level > 90}")
    async with listening(gateway, where=event_filter(["ConditionName", "ActiveState/Id"])) as events:
        gateway.set("level", 91)
        gateway.shows("system.alarms_active", 10_000)
        gateway.set("level", 50)
        await events.until(lambda seen: len(seen) == 20_000)
    assert len({(event.ConditionName, plain(event, "ActiveState/Id")) for event in events.seen}) == 20_000
    gateway.set("system.alarms_ack", True)
    wait_for(lambda: len(gateway.logged('"alarm"')) == 30_000)
    gateway.stop(signal.SIGKILL)
    assert changes(gateway.start()) == ["raised"] * 10_000 + ["cleared"] * 10_000 + ["acknowledged"] * 10_000
    assert gateway.value("system.alarms_unacked") == 0
