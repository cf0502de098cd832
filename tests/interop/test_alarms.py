"""Alarms in a running gateway: REST, Modbus, the journal, and what outlasts a stop, a reload and a kill."""

import csv
import io
import json
import resource
import signal
import sqlite3

from harness import wait_for

PLANT = """
variables:
  level: {type: REAL, init: 50, writable: true, retain: true}
  door: {type: BOOL, writable: true}
modbus: {map: {tank: "di:0", tank.ack: "co:0", system.alarms_ack: "co:1"}}
alarms:
  tank: {value: level, high: 90, high_high: 95, severity: 800, message: "=Full, \\"very\\"", group: Tanks}
  open: {when: door}
"""
USERS = "users: {anna: {token: a, role: operator}, bo: {token: b, role: viewer}}\nanonymous: engineer\n"


def alarm(gateway, name):
    return gateway.get(f"/api/v1/alarms/{name}")


def reaches(gateway, name, state):
    wait_for(lambda: alarm(gateway, name)["state"] == state, f"{name} to be {state}")


def act(gateway, what, body=None, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return gateway.request("POST", f"/api/v1/alarms/{what}", body, headers)[0]


def journal(gateway, query=""):
    return gateway.get(f"/api/v1/alarm-journal?{query}")["events"]


def changes(gateway, query=""):
    return [event["event"] for event in journal(gateway, query)]


def test_an_operator_acknowledges_and_the_journal_says_who_and_why(run):
    gateway = run(PLANT + USERS)
    gateway.set("level", 91.3)
    reaches(gateway, "tank", "unacknowledged")
    first = gateway.get("/api/v1/alarms")["alarms"][0]
    assert {"name": "tank", "active": True, "acked": False, "level": "high", "value": 91.3}.items() <= first.items()
    assert gateway.metric('gateway_alarm{name="tank",state="unacknowledged"}') == 800
    assert [act(gateway, "tank/ack", token="b"), act(gateway, "tnak/ack", token="a")] == [403, 404]
    assert act(gateway, "tank/ack", {"comment": "x" * 1001}) == 422
    assert act(gateway, "tank/ack", {"coment": "x"}) in (400, 422)
    assert act(gateway, "TANK/ack", {"comment": "@valve\nshut"}, "a") == 200
    assert [act(gateway, "tank/ack"), act(gateway, "tank/ack", {"comment": "later"})] == [200, 200]
    gateway.set("level", 50)
    reaches(gateway, "tank", "normal")
    events = journal(gateway)
    assert [(e["event"], e["state"], e["value"], e["user"], e["comment"]) for e in events] == [
        ("raised", "unacknowledged", 91.3, None, None),
        ("acknowledged", "acknowledged", 91.3, "anna", "@valve\nshut"),
        ("commented", "acknowledged", 91.3, None, "later"),
        ("cleared", "normal", 50, None, None),
    ]
    assert events[0]["timestamp"] == first["since"]
    middle = f"from={events[1]['timestamp']}&to={events[2]['timestamp']}"
    assert changes(gateway, middle) == changes(gateway, "after=1&before=4") == ["acknowledged", "commented"]
    assert changes(gateway, "user=anna") == changes(gateway, "event=acknowledged&name=T*K") == ["acknowledged"]
    assert changes(gateway, "limit=1&severity=800") == ["cleared"]
    assert changes(gateway, "name=t_nk") == changes(gateway, "severity=801") == []
    assert gateway.request("GET", "/api/v1/alarm-journal?event=rised")[0] == 422
    rows = list(csv.DictReader(io.StringIO(gateway.get("/api/v1/alarm-journal?format=csv").lstrip("\ufeff"))))
    assert (rows[1]["message"], rows[1]["comment"], rows[1]["value"]) == ('\'=Full, "very"', "'@valve\nshut", "91.3")
    wait_for(lambda: len(gateway.logged('"alarm"')) == 4)
    assert [json.loads(line)["event"] for line in gateway.logged('"alarm"')] == changes(gateway)
    assert gateway.metric('gateway_alarm_events_total{event="raised"}') == 1


def test_stopped_logic_holds_its_alarms_and_takes_acknowledgements(run):
    gateway = run(PLANT)
    gateway.set("level", 99)
    gateway.set("door", True)
    gateway.shows("system.alarms_unacked", 2)
    gateway.post("stop")
    gateway.set("level", 50)
    with gateway.modbus() as client:
        assert client.read_discrete_inputs(0, count=4).bits[:4] == [True, True, False, True]
        assert not client.write_coil(0, True).isError()
        assert client.read_discrete_inputs(0, count=2).bits[:2] == [True, False]
        assert not client.write_coil(1, True).isError()
        assert client.read_coils(0, count=2).bits[:2] == [False, False]
    assert gateway.value("system.alarms_unacked") == 0
    assert journal(gateway)[-1]["client"].startswith("modbus anonymous 127.")
    assert act(gateway, "open/shelve", {"for": "300ms"}) == 200
    reaches(gateway, "open", "unacknowledged")
    assert [act(gateway, "open/shelve", {"for": time}) for time in ("0s", "31d", "soon")] == [422] * 3
    gateway.post("start?mode=cold")
    gateway.shows("tank.blind", False)
    assert [alarm(gateway, name)["state"] for name in ("tank", "open")] == ["normal", "returned"]
    assert gateway.request("PUT", "/api/v1/forces/open.unacked", {"value": False})[0] == 422


def test_states_outlast_a_reload_and_a_kill(run):
    gateway = run(PLANT + "  again: {when: level > 90, delay: 50ms}\n  gone: {when: level > 90}")
    gateway.set("level", 96)
    gateway.set("door", True)
    gateway.shows("system.alarms_active", 4)
    gateway.set("door", False)
    reaches(gateway, "open", "returned")
    gateway.reload(PLANT.replace("alarms:\n", "alarms:\n  again: {when: level > 90, delay: 1h}\n"))
    assert act(gateway, "again/shelve", {"for": "1h", "comment": "sensor"}) == 200
    assert act(gateway, "tank/ack") == 200
    before = gateway.get("/api/v1/alarms")
    gateway.stop(signal.SIGKILL)
    gateway.start()
    gateway.scans(2)
    assert gateway.get("/api/v1/alarms") == before
    assert [each["state"] for each in before["alarms"]] == ["returned", "acknowledged", "shelved", "normal"]
    assert (gateway.value("system.alarms_active"), gateway.value("system.alarms_unacked")) == (2, 1)
    assert changes(gateway, "name=gone") == ["raised", "removed"]
    assert changes(gateway, "name=tank") == ["raised", "acknowledged"]


def test_a_full_disk_loses_nothing_and_silences_the_horn_all_the_same(run):
    gateway = run(PLANT)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    gateway.set("door", True)
    reaches(gateway, "open", "unacknowledged")
    assert (act(gateway, "open/ack"), gateway.value("open.unacked"), act(gateway, "open/ack")) == (507, False, 507)
    assert gateway.get("/api/v1/alarm-journal") == {"unsaved": 2, "events": []}
    assert "alarm journal" in gateway.get("/api/v1/status")["store_errors"]
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    wait_for(lambda: not gateway.get("/api/v1/status")["store_errors"])
    assert changes(gateway) == ["raised", "acknowledged"]


def test_the_journal_is_bounded_and_written_again_if_it_is_deleted(run):
    gateway = run(PLANT + "state: {alarm_events: 3}")
    gateway.set("level", 91)
    reaches(gateway, "tank", "unacknowledged")
    for number in range(5):
        assert act(gateway, "open/comment", {"comment": str(number)}) == 200
    file = gateway.config.with_suffix(".state") / "alarms.db"
    file.unlink()
    assert act(gateway, "open/comment", {"comment": "5"}) == 200
    assert gateway.stop() == 0
    assert sqlite3.connect(file).execute("SELECT comment FROM journal").fetchall() == [("3",), ("4",), ("5",)]
    assert alarm(gateway.start(), "tank")["state"] == "unacknowledged"
    assert changes(gateway, "name=tank") == []


def test_a_lost_device_and_a_fault_are_alarms_unasked(run, scripted):
    device = scripted().start()
    config = "variables: {i: {type: INT, writable: true}}\nblocks: {p: {type: p}}\ndevices:\n"
    config += device.config("t: {at: 'hr:0', type: INT}", timeout="10s")
    code = "PROGRAM p VAR_EXTERNAL i : INT; END_VAR VAR v : ARRAY[0..1] OF INT; END_VAR v[i] := 1; END_PROGRAM"
    gateway = run(config + "alarms: {lost: {value: d.t, high: 5, on_bad: alarm}}", files={"blocks/p.st": code})
    gateway.shows("lost.blind", False)
    gateway.reload(gateway.config.read_text().replace("hr:0", "hr:1"))
    gateway.shows("lost.blind", False)
    assert changes(gateway) == []
    device.stop()
    gateway.shows("system.alarms_active", 2)
    assert (alarm(gateway, "lost")["level"], gateway.value("d.status.offline.unacked")) == ("bad", True)
    assert gateway.metric('gateway_device_bad_tags{device="d"}') == 1
    gateway.set("i", 2)
    reaches(gateway, "system.logic_fault", "unacknowledged")
    assert "p.st:1" in alarm(gateway, "system.logic_fault")["value"]
    device.start()
    reaches(gateway, "d.status.offline", "returned")
    gateway.post("start")
    reaches(gateway, "system.logic_fault", "returned")


def test_a_device_that_is_slow_to_answer_raises_nothing_and_its_loss_suppresses_in_time(run, scripted):
    device = scripted().start()
    alarms = """alarms:
  lost: {when: NOT d.status.online}
  unread: {when: NOT IS_GOOD(d.t)}
  quiet: {value: d.t, high: 5, on_bad: alarm, suppress: d.status.offline.active}
"""
    gateway = run("variables: {x: {type: INT}}")
    device.tamper = lambda request, pdu, frame: [0.3, frame(pdu)]
    gateway.reload("cycle: 10ms\ndevices:\n" + device.config("t: {at: 'hr:0', type: INT}", timeout="10s") + alarms)
    gateway.shows("lost.blind", False)
    assert changes(gateway) == []
    device.stop()
    reaches(gateway, "quiet", "suppressed")
    raised = {event["name"] for event in journal(gateway, "event=raised")}
    assert raised == {"d.status.offline", "lost", "unread"}


def test_a_device_that_is_never_asked_has_a_blind_alarm(run, scripted):
    device = scripted()
    gateway = run("devices:\n" + device.config("t: {at: 'hr:0', type: INT, poll: never, writable: true}"))
    assert gateway.put("d.t", 1) != 200
    gateway.scans(2)
    assert [alarm(gateway, "d.status.offline")[key] for key in ("state", "blind")] == ["normal", True]


def test_a_restart_knows_what_was_bad_and_what_has_left_the_config(run):
    gateway = run(PLANT + "  blind: {value: 0.0 / (level - 50.0), high: 1}\n" + USERS)
    gateway.set("door", True)
    reaches(gateway, "open", "unacknowledged")
    assert act(gateway, "open/comment", {"comment": "seen"}) == act(gateway, "open/ack", token="a") == 200
    assert [alarm(gateway, "open")[key] for key in ("user", "comment")] == ["anna", "seen"]
    assert gateway.stop() == 0
    whole = gateway.config.read_text()
    gateway.config.write_text(whole.replace("open:", "other:"))
    gateway.start()
    assert changes(gateway, "name=open") == ["raised", "commented", "acknowledged", "removed"]
    assert changes(gateway, "name=open&after=0&limit=1") == ["raised"]
    assert gateway.stop() == 0
    gateway.config.write_text(whole)
    assert alarm(gateway.start(), "open")["since"] is None
    gateway.set("level", 51)
    gateway.shows("blind.blind", False)
    assert changes(gateway, "name=blind") == ["input_bad", "input_good"]
