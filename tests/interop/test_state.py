"""The state directory."""

import http.client
import itertools
import json
import os
import random
import resource
import shutil
import signal
import sqlite3
import subprocess
import threading
from contextlib import closing

import pytest
from harness import BINARY, ROOT, wait_for

FIXTURE = ROOT / "tests/fixtures/state-format-1"
CONFIG = """
variables:
  kept: {type: DINT, init: 1, writable: true, retain: true}
  lost: {type: DINT, init: 1, writable: true}
  before: {type: DINT, from: PREV(kept)}
  jumped: {type: BOOL, from: PREV(jumped) OR before <> kept}
blocks:
  count: {type: CTU_DINT, retain: true, inputs: {CU: lost > 5}}
  timer: {type: TON, retain: true, inputs: {IN: true, PT: 1h}}
modbus: {map: {kept: "hr:0"}}
"""


def store(gateway):
    return gateway.config.with_suffix(".state") / "state.db"


def restart(gateway, config=None):
    assert gateway.stop() == 0
    if config:
        gateway.config.write_text(config)
    return gateway.start()


def test_a_restart_keeps_what_is_retained_and_nothing_else(run):
    gateway = run(CONFIG)
    gateway.set("kept", 7)
    gateway.set("lost", 7)
    wait_for(lambda: gateway.value("timer.ET") > 300)
    gateway.request("POST", "/api/v1/stop")
    elapsed = gateway.value("timer.ET")
    restart(gateway)
    assert [gateway.value(name) for name in ("kept", "lost", "count.CV", "jumped")] == [7, 1, 1, False]
    assert elapsed <= gateway.value("timer.ET") <= elapsed + 1000 * gateway.get("/api/v1/status")["uptime_seconds"]


def test_kill_9_loses_no_acknowledged_write(run):
    gateway, chance, values = run(CONFIG), random.Random(6), itertools.count(2)
    for _ in range(int(os.environ.get("GATEWAY_KILLS", "12"))):
        acknowledged = []

        def write(acknowledged=acknowledged):
            try:
                while gateway.put("kept", value := next(values)) == 200:
                    acknowledged.append(value)
            except (OSError, http.client.HTTPException, ValueError):
                pass

        writer = threading.Thread(target=write)
        writer.start()
        count = chance.randint(1, 30)
        wait_for(lambda done=acknowledged, count=count: len(done) >= count)
        gateway.stop(signal.SIGKILL)
        writer.join()
        assert gateway.start().value("kept") - acknowledged[-1] in (0, 1)


def test_what_the_logic_changes_is_flushed_without_a_stop(run):
    gateway = run(CONFIG)
    gateway.set("lost", 7)
    with closing(sqlite3.connect(store(gateway))) as database:
        wait_for(lambda: database.execute("SELECT value FROM retained WHERE name = 'count.CV'").fetchall() == [(1,)])
    gateway.stop(signal.SIGKILL)
    assert gateway.start().value("count.CV") == 1


def test_state_is_matched_by_name_and_type_and_outlives_a_typo(run):
    config = "variables: {{{}: {{type: {}, writable: true, retain: true, {}}}}}".format
    gateway = run(config("total", "INT", ""))
    gateway.set("total", 300)
    assert restart(gateway, config("totl", "INT", "")).value("totl") == 0
    assert restart(gateway, config("TOTAL", "LREAL", "")).value("total") == 300
    assert restart(gateway, config("total", "SINT", "")).value("total") == 0
    assert gateway.logged("total", "300", "SINT cannot hold")
    assert restart(gateway, config("total", "LREAL", "max: 200")).value("total") == 200
    assert gateway.logged("outside its limits")


def test_a_warm_start_keeps_retained_values_and_a_cold_one_backs_them_up(run):
    gateway = run(CONFIG)
    gateway.set("kept", 7)
    gateway.set("lost", 3)
    gateway.request("POST", "/api/v1/start?mode=warm")
    assert (gateway.value("kept"), gateway.value("lost")) == (7, 1)
    gateway.request("POST", "/api/v1/start?mode=cold")
    gateway.stop(signal.SIGKILL)
    assert gateway.start().value("kept") == 1
    gateway.stop()
    (backup,) = store(gateway).parent.glob("before-cold-start-*.db")
    shutil.copy(backup, store(gateway))
    assert gateway.start().value("kept") == 7


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: data[:4096] + b"\xff" * 4096 + data[8192:], "damaged"),
        (lambda data: data[:63] + b"\x09" + data[64:], "newer gateway"),
    ],
)
def test_a_damaged_or_newer_store_stops_the_start_and_is_left_alone(run, spoil, said):
    gateway = run(CONFIG)
    gateway.stop()
    spoilt = spoil(store(gateway).read_bytes())
    store(gateway).write_bytes(spoilt)
    assert gateway.launch().wait() == 1
    assert gateway.logged(said, "state.db")
    assert store(gateway).read_bytes() == spoilt


def test_a_second_gateway_on_one_directory_is_refused(run, prepare):
    second = prepare(CONFIG, "--state-dir", str(store(run(CONFIG)).parent))
    assert second.launch().wait() == 1
    assert second.logged("another gateway")


def test_with_a_full_disk_the_logic_runs_on_and_retained_writes_are_refused(run):
    gateway = run(CONFIG)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    assert (gateway.put("kept", 5), gateway.put("lost", 5), gateway.value("kept")) == (507, 200, 1)
    assert "state.db" in gateway.get("/api/v1/status")["store_errors"]["state"]
    assert gateway.metric('gateway_store_ok{part="state"}') == 0
    assert 'gateway_store_error{reason="' in gateway.get("/metrics")
    gateway.scans(2)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    gateway.set("kept", 6)
    assert gateway.get("/api/v1/status")["store_errors"] == {}
    assert restart(gateway).value("kept") == 6


def test_a_directory_that_cannot_be_made_does_not_stop_the_start(run):
    gateway = run(CONFIG, "--state-dir", "/dev/null/state")
    assert (gateway.put("kept", 5), gateway.put("lost", 5)) == (507, 200)


def test_automatic_addresses_never_move_and_are_never_used_again(run):
    def addresses():
        return {each["name"]: each["modbus"] for each in gateway.get("/api/v1/variables")["variables"]}

    gateway = run(CONFIG)
    first = addresses()
    restart(gateway, CONFIG.replace("variables:", "variables:\n  top: {type: DINT}").replace("jumped", "other"))
    second = addresses()
    assert all(second[name] == first[name] for name in first if name != "jumped")
    assert not {second["top"], second["other"]} & set(first.values())
    printed = subprocess.check_output([BINARY, "map", "--config", gateway.config, "--format", "json"])
    assert {row["name"]: row["address"] for row in json.loads(printed)} == second
    assert restart(gateway, CONFIG) and addresses() == first


def test_the_first_format_opens_whole(prepare):
    gateway = prepare("")
    shutil.copytree(FIXTURE, gateway.config.parent, dirs_exist_ok=True)
    (gateway.config.parent / "stored").rename(store(gateway).parent)
    gateway.start()
    expected = json.loads((FIXTURE / "expected.json").read_text())
    assert {name: gateway.value(name) for name in expected["values"]} == expected["values"]
    assert {name: gateway.variable(name)["modbus"] for name in expected["addresses"]} == expected["addresses"]
    assert gateway.value("timer.ET") >= expected["timer"]
    history = gateway.get("/api/v1/history/setpoint?from=2020-01-01T00:00:00Z")["points"]
    assert history[: len(expected["history"])] == expected["history"]
