"""MQTT with JSON, against mosquitto and paho."""

import json
import shutil
import signal
import socket
import subprocess

import certificates
from broker import PORT
from harness import fresh_host, wait_for

PLANT = """name: site
cycle: 10ms
opcua: false
variables:
  speed: {type: REAL, init: 1.5, writable: true, min: 0, max: 100, unit: m/s}
  note: {type: STRING, writable: true}
  start: {type: BOOL, writable: true, momentary: true}
  twice: {type: REAL, from: speed * 2.0}
alarms: {fast: {when: speed > 90}}
"""
TOP = "gateway/site"


def mqtt(broker, more=""):
    return f"mqtt: {{url: '{getattr(broker, 'url', broker)}', interval: 20ms, {more}}}\n"


def report(gateway):
    return gateway.get("/api/v1/status")["mqtt"]


def fails_with(gateway, text):
    wait_for(lambda: text in (report(gateway)["last_error"] or ""), f"an error with {text!r}")


def kept(broker):
    """What the broker has retained."""
    late = broker.listen()
    late.send("end", "end")
    late.hears("end", "end")
    return {message.topic: message.payload.decode() for message in late.messages if message.retain}


def test_changes_are_published_with_quality_and_time_until_the_gateway_stops_or_dies(run, broker, scripted):
    device, heard = scripted().start(), broker.listen()
    gateway = run(PLANT + "devices:\n" + device.config("t: {at: 'hr:0', type: INT}") + mqtt(broker))
    heard.hears(f"{TOP}/status", "online")
    gateway.set("speed", 91)
    gateway.set("start", True)
    device.registers[0] = 7
    heard.shows(f"{TOP}/values/fast.unacked", value=True, quality="good")
    assert heard.shows(f"{TOP}/values/d.t", value=7).keys() == {"value", "quality", "timestamp"}
    wait_for(lambda: [each["value"] for each in heard.json(f"{TOP}/values/start")] == [False, True, False])
    device.stop()
    heard.shows(f"{TOP}/values/d.t", quality="bad")
    heard.shows(f"{TOP}/values/d.status.offline.active", value=True)
    assert [each["value"] for each in heard.json(f"{TOP}/values/twice")] == [3, 182]
    assert heard.json(f"{TOP}/values/fast.active")[-1]["timestamp"] >= gateway.get("/api/v1/alarms/fast")["since"]
    assert json.loads(kept(broker)[f"{TOP}/values/speed"])["value"] == 91
    assert gateway.metric("gateway_mqtt_connected") == 1 and gateway.metric("gateway_mqtt_delivered_total") > 0
    for how in (signal.SIGTERM, signal.SIGKILL):
        gateway.stop(how)
        heard.hears(f"{TOP}/status", "offline")
        gateway.start()
        heard.hears(f"{TOP}/status", "online")
    assert heard.texts(f"{TOP}/status") == ["online", "offline", "online", "offline", "online"]


def test_commands_pass_the_checks_of_any_write_and_only_if_they_are_on(run, broker):
    heard = broker.listen()
    heard.send(f"{TOP}/set/speed", "55", retain=True)
    gateway = run(PLANT + mqtt(broker.link))
    heard.hears(f"{TOP}/status", "online")

    def command(name, payload):
        count = len(heard.json(f"{TOP}/result/{name}"))
        heard.send(f"{TOP}/set/{name}", payload)
        return wait_for(lambda: heard.json(f"{TOP}/result/{name}")[count:])[0]

    assert not command("speed", "2")["ok"]
    gateway.reload(PLANT + mqtt(broker.link, "commands: true"))
    assert gateway.value("speed") == 1.5
    assert command("speed", '{"value": 80}') == command("note", "007") == {"ok": True}
    assert (gateway.value("speed"), gateway.value("note")) == (80, "007")
    assert "maximum" in command("speed", "101")["error"]
    for name, payload in [("twice", "1"), ("nope", "1"), ("speed", "fast"), ("speed", "{"), ("speed", b"\xff")]:
        assert not command(name, payload)["ok"]
    heard.send(f"{TOP}/set/note", "x" * 3_000_000)
    assert command("speed", "95")["ok"]
    gateway.shows("fast.unacked", True)
    assert command("fast.ack", "true")["ok"] and not gateway.value("fast.unacked")
    wait_for(lambda: gateway.logged("mqtt", "speed", "80"), "the write's line in the log")
    assert len(broker.link.connections) == 1


def test_names_that_have_gone_are_cleared_and_only_new_settings_reconnect(run, broker):
    heard = broker.listen()
    gateway = run(PLANT + mqtt(broker.link, "publish: [speed, note, twice]"))
    heard.hears(f"{TOP}/status", "online")
    gateway.reload(PLANT + mqtt(broker.link, "publish: [speed, note, 'sta*']"))
    heard.hears(f"{TOP}/values/twice", "")
    assert len(broker.link.connections) == 1
    gateway.stop(signal.SIGKILL)
    gateway.config.write_text(PLANT + mqtt(broker.link, "publish: [speed]"))
    gateway.start()
    wait_for(lambda: kept(broker).keys() == {f"{TOP}/status", f"{TOP}/values/speed"})
    gateway.reload(PLANT + mqtt(broker.link, "topic: other"))
    heard.hears("other/status", "online")
    gateway.reload(PLANT)
    heard.hears("other/status", "offline")
    assert (kept(broker)[f"{TOP}/status"], report(gateway)) == ("offline", None)
    gateway.reload(PLANT + mqtt(broker.link))
    heard.hears(f"{TOP}/status", "online")


def test_home_assistant_finds_the_variables(run, broker):
    heard = broker.listen()
    gateway = run(PLANT + mqtt(broker, "home_assistant: true, commands: true"))
    heard.hears(f"{TOP}/status", "online")
    configs = [(topic, json.loads(text)) for topic, text in kept(broker).items() if topic.startswith("homeassistant/")]
    found = {config["name"]: (topic.split("/")[1], config) for topic, config in configs}
    kinds = [found[name][0] for name in ("speed", "twice", "start", "fast.active")]
    assert kinds == ["number", "sensor", "button", "binary_sensor"]
    assert len({config["unique_id"] for _, config in configs}) == len(configs)
    speed = found["speed"][1]
    assert (speed["unit_of_measurement"], speed["max"], speed["availability_mode"]) == ("m/s", 100, "all")
    assert [each["topic"] for each in speed["availability"]] == [f"{TOP}/status", speed["state_topic"]]
    heard.send(speed["command_topic"], "12.5")
    heard.shows(speed["state_topic"], value=12.5)
    gateway.reload(PLANT + mqtt(broker))
    wait_for(lambda: not [topic for topic in kept(broker) if topic.startswith("homeassistant/")])


def test_tls_and_the_login_are_checked_and_a_refusal_says_why(run, brokers, tool, tmp_path):
    broker, passwords = brokers(), tmp_path / "passwords"
    authority, stranger = (certificates.make(tmp_path, name, is_authority=True) for name in ("ca", "stranger"))
    server = certificates.make(tmp_path, "broker", address=broker.host, issuer=authority)
    own = certificates.make(tmp_path, "own", issuer=authority)
    subprocess.run([tool("mosquitto_passwd"), "-c", "-b", passwords, "anna", "sesame"], check=True)
    files = f"cafile {authority[0]}\ncertfile {server[0]}\nkeyfile {server[1]}\npassword_file {passwords}"
    broker.configure(f"{files}\nrequire_certificate true")
    heard = broker.start().listen()

    def config(ca, password):
        keys = f"certificate: '{own[0]}', private_key: '{own[1]}'"
        return PLANT + mqtt(f"mqtts://{broker.host}", f"ca: '{ca[0]}', {keys}, user: anna, password: {password}")

    gateway = run(config(stranger, "sesame"))
    fails_with(gateway, "certificate")
    gateway.reload(config(authority, "barley"))
    fails_with(gateway, "`password`")
    assert "not authorized" in gateway.get("/metrics") and gateway.metric("gateway_mqtt_connected") == 0
    assert heard.messages == []
    shutil.copy(authority[0], stranger[0])
    gateway.reload(config(stranger, "sesame"))
    heard.hears(f"{TOP}/status", "online")
    assert not gateway.logged("sesame") and not gateway.logged("barley")


def test_a_list_of_brokers_is_tried_in_turn(run, brokers):
    mute, first, second = fresh_host(), brokers().start(), brokers().start()
    heard = [first.listen(), second.listen()]
    with socket.create_server((mute, PORT)):
        urls = [f"mqtt://{fresh_host()}", f"mqtt://{mute}", first.url, second.url]
        gateway = run(PLANT + f"mqtt: {{url: {urls}, keep_alive: 1s}}")
        heard[0].hears(f"{TOP}/status", "online")
    fails_with(gateway, "no answer")
    first.kill()
    heard[1].hears(f"{TOP}/status", "online")
    assert report(gateway)["broker"] == f"{second.url}:{PORT}"


def test_a_late_will_is_put_right_and_an_alarm_stands_for_its_variables(run, broker):
    heard = broker.listen()
    run(PLANT + mqtt(broker, "publish: [fast]"))
    heard.hears(f"{TOP}/status", "online")
    heard.send(f"{TOP}/status", "offline", retain=True)
    wait_for(lambda: heard.texts(f"{TOP}/status") == ["online", "offline", "online"])
    assert heard.shows(f"{TOP}/values/fast.active", value=False)
