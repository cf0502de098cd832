"""Sparkplug B, against mosquitto and pysparkplug. The rules are checked on all that is sent."""

import dataclasses
import json
import signal
import struct
from datetime import UTC, datetime

import pysparkplug as sp
import pytest
import sparkplug_rules
from harness import wait_for
from pysparkplug._protobuf import Payload
from test_mqtt import PLANT, mqtt, report

EDGE = "format: sparkplug, group: g, "
TYPES = {
    "SINT": (-5, sp.DataType.INT8),
    "INT": (-300, sp.DataType.INT16),
    "DINT": (-70_000, sp.DataType.INT32),
    "LINT": (-(2**40), sp.DataType.INT64),
    "USINT": (200, sp.DataType.UINT8),
    "WORD": (65_535, sp.DataType.UINT16),
    "UDINT": (4_000_000_000, sp.DataType.UINT32),
    "ULINT": (2**63 + 1, sp.DataType.UINT64),
    "REAL": (-1.5, sp.DataType.FLOAT),
    "LREAL": (0.1, sp.DataType.DOUBLE),
    "BOOL": (True, sp.DataType.BOOLEAN),
    "STRING": ("süß", sp.DataType.STRING),
}


def unextended(raw):
    """pysparkplug refuses a small integer that is sign-extended."""
    payload = Payload.FromString(raw)
    for metric in payload.metrics:
        if metric.datatype in (1, 2) and not metric.is_null:
            metric.int_value &= 256**metric.datatype - 1
    return payload.SerializeToString()


class Host:
    """What a host application makes of the messages, as pysparkplug decodes them."""

    def __init__(self, listener):
        self.listener, self.taken, self.births, self.kinds, self.metrics = listener, 0, {}, [], []

    def read(self):
        for message in self.listener.messages[self.taken :]:
            self.taken += 1
            _, group, kind, *rest = message.topic.split("/")
            if group == "STATE" or kind.endswith("CMD"):
                continue
            self.kinds.append(kind)
            device = rest[1] + "." if rest[1:] else ""
            if kind.endswith("BIRTH"):
                self.births[device] = payload = sp.NBirth.decode(unextended(message.payload))
            elif kind.endswith("DATA"):
                payload = sp.NData.decode(unextended(message.payload), birth=self.births[device])
            else:
                continue
            self.metrics += [dataclasses.replace(each, name=device + each.name) for each in payload.metrics]
        return self

    def of(self, name):
        return [metric for metric in self.read().metrics if metric.name == name]

    def shows(self, name, value):
        def live():
            return [metric.value for metric in self.of(name) if not metric.is_historical][-1:]

        wait_for(lambda: live() == [value], f"{name} to be {value}")

    def hears(self, kind, count=1):
        wait_for(lambda: self.read().kinds.count(kind) >= count, f"{count} of {kind}")

    def command(self, name, datatype, value, alias=None, device=None, retain=False):
        payload = sp.NCmd(sp.get_current_timestamp(), (sp.Metric(None, name, datatype, value=value, alias=alias),))
        topic = f"spBv1.0/g/DCMD/site/{device}" if device else "spBv1.0/g/NCMD/site"
        self.listener.send(topic, payload.encode(include_dtypes=name is not None), retain)


def raw_birth(link):
    birth = next(each for each in reversed(link.connections[-1]) if "NBIRTH" in each.topic)
    return {metric.name: metric for metric in Payload.FromString(birth.payload).metrics}


@pytest.fixture
def host(broker):
    yield Host(broker.listen("spBv1.0/#"))
    assert sparkplug_rules.check(broker.link.connections) > 0


def test_a_node_and_its_device_are_born_report_and_die(run, broker, host, scripted):
    device = scripted().start()
    tags = "t: {at: 'hr:0', type: INT, invalid: [9]}, w: {at: 'hr:1', type: INT, writable: true}"
    plant = PLANT + "devices:\n" + device.config(tags) + mqtt(broker.link, EDGE + "commands: true")
    gateway = run(plant)
    host.shows("d.t", 0)
    properties = raw_birth(broker.link)["speed"].properties
    assert list(properties.keys) == ["Quality", "engUnit"]
    assert (properties.values[0].int_value, properties.values[1].string_value) == (192, "m/s")
    host.command("w", sp.DataType.INT16, -3, device="d")
    host.shows("d.w", -3)
    device.registers[0] = 9
    host.shows("d.t", None)
    device.stop()
    host.hears("DDEATH")
    host.shows("d.status.offline.active", True)
    device.registers[0] = 4
    device.start()
    host.shows("d.t", 4)
    host.command(sparkplug_rules.REBIRTH, sp.DataType.BOOLEAN, True)
    host.hears("DBIRTH", 3)
    gateway.reload(plant.replace("variables:", "variables:\n  new: {type: INT, init: 3}"))
    host.shows("new", 3)
    assert (host.kinds.count("NBIRTH"), len(broker.link.connections)) == (3, 1)
    for count, how in enumerate([signal.SIGKILL, signal.SIGTERM], 1):
        gateway.stop(how)
        host.hears("NDEATH", count)
        gateway.start()
        host.hears("NBIRTH", 3 + count)
    assert host.kinds.count("NDEATH") == 2


def test_every_type_goes_both_ways_alone_and_in_arrays(run, broker, host):
    types = {f"v_{ty}": ty for ty in [*TYPES, "TIME", "DT"]} | {f"a_{ty}": f"ARRAY[1..2] OF {ty}" for ty in TYPES}
    variables = "".join(f"  {name}: {{type: '{ty}', writable: true}}\n" for name, ty in types.items())
    gateway = run(f"name: site\nvariables:\n{variables}" + mqtt(broker.link, EDGE + "commands: true"))
    host.hears("NBIRTH")
    for ty, (value, datatype) in TYPES.items():
        array = sp.DataType(datatype + 21)
        assert (host.of(f"v_{ty}")[0].datatype, host.of(f"a_{ty}")[0].datatype) == (datatype, array)
        host.command(None, datatype, value, alias=host.of(f"v_{ty}")[0].alias)
        host.command(f"a_{ty}", array, (value, type(value)()))
        gateway.shows(f"v_{ty}", value)
        gateway.shows(f"a_{ty}", [value, type(value)()])
    host.command("v_TIME", sp.DataType.INT64, 1_500)
    host.command("v_DT", sp.DataType.DATETIME, datetime(2025, 1, 31, tzinfo=UTC))
    gateway.shows("v_DT", "2025-01-31T00:00:00Z")
    host.command(sparkplug_rules.REBIRTH, sp.DataType.BOOLEAN, True)
    wait_for(lambda: raw_birth(broker.link)["v_DT"].long_value == 1_738_281_600_000)
    raw = raw_birth(broker.link)
    assert [raw[name].int_value for name in ("v_SINT", "v_INT", "v_UDINT")] == [2**32 - 5, 2**32 - 300, 4 * 10**9]
    assert (raw["v_LINT"].long_value, raw["v_TIME"].long_value) == (2**64 - 2**40, 1_500)
    for ty, form in zip(TYPES, "bhiqBHIQfd", strict=False):
        assert raw[f"a_{ty}"].bytes_value == struct.pack(f"<2{form}", TYPES[ty][0], 0)
    assert (raw["a_BOOL"].bytes_value, raw["a_STRING"].bytes_value) == (b"\2\0\0\0\x80", "süß\0\0".encode())


def test_a_command_that_may_not_be_obeyed_changes_nothing(run, broker, host):
    host.command("speed", sp.DataType.FLOAT, 50.0, retain=True)
    gateway = run(PLANT + mqtt(broker.link, EDGE))
    host.hears("NBIRTH")
    host.command("speed", sp.DataType.FLOAT, 2.0)
    wait_for(lambda: len(host.of("speed")) == 2, "the value again, in answer")
    gateway.reload(PLANT + mqtt(broker.link, EDGE + "commands: true"))
    host.listener.send("spBv1.0/g/NCMD/site", b"\xff\xff\xff")
    for value in (101.0, float("nan"), None):
        host.command("speed", sp.DataType.FLOAT, value)
    host.command("speed", sp.DataType.FLOAT, 3.0, device="d")
    host.command("note", sp.DataType.STRING, "last")
    host.shows("note", "last")
    assert {metric.value for metric in host.of("speed")} == {1.5}


def test_nothing_is_sent_without_the_primary_host_and_nothing_is_lost_meanwhile(run, broker, host):
    def state(online, timestamp):
        host.listener.send("spBv1.0/STATE/scada", json.dumps({"online": online, "timestamp": timestamp}), True)

    gateway = run(PLANT + mqtt(broker.link, EDGE + "primary_host: scada"))
    wait_for(lambda: report(gateway)["state"] == "waiting")
    assert host.read().kinds == []
    state(True, 20)
    host.hears("NBIRTH")
    state(False, 10)
    gateway.set("speed", 2)
    host.shows("speed", 2)
    assert "NDEATH" not in host.kinds
    state(False, 20)
    host.hears("NDEATH")
    for speed in (3, 4):
        gateway.set("speed", speed)
        gateway.scans(1)
    state(True, 30)
    wait_for(lambda: [each.value for each in host.of("speed") if each.is_historical][-2:] == [3, 4])
    host.shows("speed", 4)


def test_the_backlog_keeps_what_a_reload_has_removed_or_retyped(run, broker, host):
    broker.link.up = False
    link = mqtt(broker.link, EDGE + "keep_alive: 1s")
    gateway = run("name: site\nvariables: {gone: {type: INT, init: 1}, x: {type: INT, init: 2}}\n" + link)
    wait_for(lambda: report(gateway)["spooled"])
    gateway.reload("name: site\nvariables: {x: {type: STRING, init: three}}\n" + link)
    broker.link.up = True
    for name, value in [("gone", 1), ("x (Int16)", 2)]:
        wait_for(lambda name=name, value=value: (value, True) in [(m.value, m.is_historical) for m in host.of(name)])
    host.shows("x", "three")


def test_the_checker_notices_a_broken_rule(run, broker, host):
    run(PLANT + mqtt(broker.link, EDGE))
    host.hears("NBIRTH")
    packets = list(broker.link.connections[0])
    for broken in (
        [each for each in packets if each.kind != "SUBSCRIBE"],
        [dataclasses.replace(each, retain=each.kind == "PUBLISH") for each in packets],
        [dataclasses.replace(each, topic=each.topic.replace("NBIRTH", "NDATA")) for each in packets],
    ):
        with pytest.raises(AssertionError):
            sparkplug_rules.check([broken])


def test_a_recipe_is_written_whole(run, broker, host):
    plant = "name: site\nvariables:\n  r${i}: {for: {i: 1..500}, type: INT, writable: true}\n"
    gateway = run(plant + "  sum: {type: INT, from: 'SUM(r${1..500})'}\n" + mqtt(broker.link, EDGE + "commands: true"))
    host.hears("NBIRTH")
    metrics = tuple(sp.Metric(None, f"r{i}", sp.DataType.INT16, value=1) for i in range(1, 501))
    host.listener.send("spBv1.0/g/NCMD/site", sp.NCmd(1, metrics).encode(include_dtypes=True))
    gateway.shows("sum", 500)
    gateway.config.write_text(gateway.config.read_text().replace("sum:", "bdSeq:"))
    assert "its own `bdSeq`" in gateway.request("POST", "/api/v1/reload")[1]["detail"]


def test_a_death_during_an_outage_is_told_and_a_write_only_device_is_born(run, broker, host, scripted):
    device = scripted().start()
    devices = device.config("t: {at: 'hr:0', type: INT}")
    devices += scripted().config("w: {at: 'hr:0', type: INT, poll: never, writable: true}", name="mute")
    gateway = run(f"{PLANT}devices:\n{devices}" + mqtt(broker.link, EDGE + "keep_alive: 1s"))
    host.shows("d.t", 0)
    host.shows("mute.w", None)
    wait_for(lambda: report(gateway)["delivered"] and not report(gateway)["spooled"])
    broker.link.up = False
    device.stop()
    gateway.becomes("d.t", "bad")
    wait_for(lambda: report(gateway)["state"] == "connecting")
    broker.link.up = True
    wait_for(lambda: (None, True) in [(each.value, each.is_historical) for each in host.of("d.t")])
    wait_for(lambda: host.read().kinds[-1] == "DDEATH")
