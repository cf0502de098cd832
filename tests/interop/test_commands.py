"""The commands that talk to a running gateway, and what a terminal is shown."""

import contextlib
import json
import os
import pty
import subprocess

import certificates
import pytest
from harness import BINARY, PATIENCE, fresh_host

PLANT = """
opcua: false
variables:
  speed: {type: REAL, init: 1.5, writable: true, min: -5, max: 100, unit: m/s}
  note: {type: STRING, writable: true}
  wait: {type: TIME, writable: true}
  big: {type: ULINT, writable: true}
  list: {type: "ARRAY[1..2] OF BOOL", writable: true}
  ratio: {type: REAL, from: 1.0 / (speed - 2.0)}
blocks: {t: {type: TON, inputs: {IN: speed > 90, PT: 1s}}}
alarms: {fast: {when: speed > 90, message: "Too \\e[31mfast"}}
"""


def command(gateway, *arguments, **environment):
    environment = {**os.environ, "GATEWAY_URL": f"http://{gateway.host}:8080", **environment}
    done = subprocess.run(
        [BINARY, *arguments], capture_output=True, text=True, env=environment, timeout=PATIENCE, check=False
    )
    return done.returncode, done.stdout + done.stderr


def on_a_terminal(folder, *arguments, until=None, **environment):
    environment = (
        {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | {"TERM": "xterm"} | environment
    )
    ours, theirs = pty.openpty()
    process, seen = (
        subprocess.Popen([BINARY, *arguments], cwd=folder, stdout=theirs, stderr=theirs, env=environment),
        b"",
    )
    os.close(theirs)
    with contextlib.suppress(OSError):
        while not (until and until in seen):
            seen += os.read(ours, 4096)
    process.kill()
    process.wait()
    os.close(ours)
    return seen.decode()


def test_values_are_read_and_written_as_in_the_config(run):
    gateway = run(PLANT)
    assert command(gateway, "get", "speed", "t.Q") == (0, "speed = 1.5 m/s\nt.Q = false\n")
    assert "t.PT = 1000 ms" in command(gateway, "get", "t")[1]
    written = [("speed", "-2.5", -2.5), ("note", "007", "007"), ("wait", "T#1m", 60_000), ("list[2]", "TRUE", True)]
    for name, text, value in [*written, ("big", "16#FFFFFFFFFFFFFFFF", 2**64 - 1), ("list", "[TRUE, 0]", [1, 0])]:
        assert (command(gateway, "set", name, text)[0], gateway.value(name)) == (0, value)
    for arguments, why in [(["speed", "101"], "maximum"), (["speed", "1,5"], "comma"), (["sped", "1"], "`speed`")]:
        code, text = command(gateway, "set", *arguments)
        assert code == 1 and why in text
    gateway.set("speed", 2)
    gateway.becomes("ratio", "bad")
    assert command(gateway, "get", "ratio")[1].startswith("ratio = bad: ")
    assert json.loads(command(gateway, "get", "ratio", "--format", "json")[1])["variables"][0]["quality"] == "bad"
    assert command(gateway, "status", "--url", f"{fresh_host()}:8080")[0] == 1
    assert command(gateway, "status", "--url", "ftp://localhost")[0] == 2


def test_status_alarms_and_reload_with_a_token_over_https(run, tmp_path):
    host, authority = fresh_host(), certificates.make(tmp_path, "ca", is_authority=True)
    certificate, key = certificates.make(tmp_path, "web", address=host, issuer=authority)
    plant = f"{PLANT}http: {{certificate: '{certificate}', private_key: '{key}'}}\nusers: {{eve: {{token: t0, role: engineer}}}}\n"
    gateway = run(plant + f"devices: {{d: {{protocol: modbus_tcp, host: {host}}}}}", host=host)
    place = {"GATEWAY_URL": f"https://{host}:8080/", "GATEWAY_CA": str(authority[0])}

    def ask(*arguments):
        code, text = command(gateway, *arguments, GATEWAY_TOKEN="t0", **place)
        assert code == 0, text
        return text

    assert "GATEWAY_TOKEN" in command(gateway, "status", **place)[1]
    assert "certificate" in command(gateway, "status", **place | {"GATEWAY_CA": str(certificate)})[1]
    assert "plant is running" in ask("status") and f"{host}:502" in ask("status")
    assert ask("alarms") == "No alarm is standing.\n"
    ask("set", "speed", "95")
    gateway.config.write_text(plant.replace("PT: 1s", "PT: 2s").replace("note:", "remark:"))
    changes = ["added: remark", "changed: t", "removed: note, d"]
    assert ask("reload", "--dry-run").splitlines()[1:] == changes == ask("reload").splitlines()[1:]
    assert "unacknowledged" in ask("alarms") and "\x1b" not in ask("alarms")
    assert json.loads(ask("status", "--format", "json"))["reloads"] == 1
    gateway.config.write_text("variables: {x: {type: NOPE}}")
    code, text = command(gateway, "reload", GATEWAY_TOKEN="t0", **place)
    assert code == 1 and "plant.yaml:1" in text


def test_watch_prints_changes_and_fails_when_the_gateway_goes(run):
    gateway = run(PLANT)
    arguments = [BINARY, "watch", "speed", "note", "--url", f"{gateway.host}:8080"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as watch:
        assert [watch.stdout.readline().split("  ")[1] for _ in range(2)] == ["speed = 1.5 m/s\n", 'note = ""\n']
        gateway.set("speed", 3)
        assert "speed = 3" in watch.stdout.readline()
        gateway.reload(PLANT.replace("note:", "remark:"))
        assert "`note` has left" in watch.stdout.readline()
        gateway.stop()
        assert watch.wait(PATIENCE) == 1


def test_a_terminal_has_colour_unless_it_is_turned_off(tmp_path):
    (tmp_path / "plant.yaml").write_text("cycle: banana")
    assert "\x1b[" in on_a_terminal(tmp_path, "validate") and "\x1b[" in on_a_terminal(tmp_path, "test")
    plain = on_a_terminal(tmp_path, "validate", NO_COLOR="1")
    assert "banana" in plain and "\x1b" not in plain


@pytest.mark.parametrize("arguments", [["test"], ["sim", "--scans", "8640000000", "--last"]])
def test_a_long_run_shows_its_progress(tmp_path, arguments):
    (tmp_path / "plant.yaml").write_text("cycle: 1ms\nvariables: {x: {type: INT}}")
    (tmp_path / "plant.test.yaml").write_text("tests: {long: [{run: 100d, expect: {x: 0}}]}")
    assert "0 %: scan " in on_a_terminal(tmp_path, *arguments, until=b" of 8640000000")


def test_completions_are_a_script_that_bash_takes():
    script = subprocess.check_output([BINARY, "completions", "bash"], text=True)
    script += 'COMP_WORDS=(gateway val); COMP_CWORD=1; _gateway gateway val gateway; echo "${COMPREPLY[@]}"'
    assert subprocess.check_output(["bash"], input=script, text=True) == "validate\n"
