"""The state directory, when other programs, the disk or the clock get in its way."""

import os
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from harness import wait_for

CONFIG = """
state: {flush: 100ms}
variables:
  kept: {type: DINT, init: 1, writable: true, retain: true, history: true}
  other: {type: DINT, writable: true, retain: true}
  plain: {type: DINT, writable: true}
"""
BUSY = "cycle: 5ms\nopcua: false\nvariables:" + "".join(
    f"\n  v{n}: {{type: DINT, from: PREV(v{n}) + 1, history: true}}" for n in range(100)
)
UNLIMITED = resource.RLIM_INFINITY
# Root writes wherever it likes, unless it gives that up.
MORTAL = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []


def state(gateway):
    return gateway.config.with_suffix(".state")


def connect(gateway, file="state.db"):
    return closing(sqlite3.connect(state(gateway) / file, isolation_level=None))


def troubles(gateway):
    return gateway.get("/api/v1/status")["store_errors"]


def history(gateway, name="kept"):
    return [point["value"] for point in gateway.get(f"/api/v1/history/{name}")["points"]]


@contextmanager
def paused(gateway):
    gateway.process.send_signal(signal.SIGSTOP)
    os.waitpid(gateway.process.pid, os.WUNTRACED)
    yield
    gateway.process.send_signal(signal.SIGCONT)


def back_up(gateway, file):
    with connect(gateway, file) as store:
        store.execute("VACUUM INTO ?", [str(state(gateway) / "copy")])


def put_in_place(gateway, file, how):
    copy, path = state(gateway) / "copy", state(gateway) / file
    if how == "restored":
        with closing(sqlite3.connect(copy)) as source, connect(gateway, file) as store:
            return source.backup(store)
    with paused(gateway):
        {"moved": os.rename, "copied": shutil.copyfile, "emptied": lambda _, to: os.truncate(to, 0)}[how](copy, path)


def is_sound(gateway, file):
    with connect(gateway, file) as store:
        return store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def limit_files(gateway, size):
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (size, UNLIMITED))


def test_a_reader_holds_up_no_write_and_no_reload(run):
    gateway = run(CONFIG)
    gateway.set("kept", 2)
    assert history(gateway) == [1, 2]
    with connect(gateway) as values, connect(gateway, "history.db") as samples:
        values.execute("BEGIN").execute("SELECT * FROM retained").fetchall()
        samples.execute("BEGIN").execute("SELECT * FROM samples").fetchall()
        gateway.set("kept", 3)
        gateway.post("reload")
        assert (history(gateway), troubles(gateway)) == ([1, 2, 3], {})
        gateway.stop(signal.SIGKILL)
        assert gateway.start().value("kept") == 3


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_a_locked_store_is_not_called_damaged(run, journal):
    gateway = run(CONFIG)
    gateway.set("kept", 2)
    gateway.stop()
    with connect(gateway) as other:
        other.execute(f"PRAGMA journal_mode = {journal}").execute("BEGIN EXCLUSIVE")
        if journal == "WAL":
            assert (gateway.start().value("kept"), gateway.put("kept", 3), gateway.put("plain", 3)) == (2, 507, 200)
        else:
            assert gateway.launch().wait() == 1
        wait_for(lambda: gateway.logged("another program has it locked"))
    assert not gateway.logged("damaged")
    (gateway if journal == "WAL" else gateway.start()).set("kept", 4)


CUT_SHORT = """
import os, sqlite3, sys
store = sqlite3.connect(sys.argv[1], isolation_level=None)
store.executescript(sys.argv[2])
os._exit(0)
"""
LEFT_BEHIND = {
    "nothing": ("", 2),
    "a log": ("UPDATE retained SET value = 3 WHERE name = 'kept'", 3),
    "a journal": (
        (
            "PRAGMA journal_mode = DELETE; PRAGMA cache_size = 1; BEGIN; UPDATE retained SET value = 9;"
            "INSERT INTO retained VALUES ('big', '', 'STRING', zeroblob(1000000))"
        ),
        2,
    ),
}


@pytest.mark.parametrize("left", LEFT_BEHIND)
def test_a_read_only_store_is_read_whatever_a_crash_left(run, left):
    gateway, (script, value) = run(CONFIG, prefix=MORTAL), LEFT_BEHIND[left]
    gateway.set("kept", 2)
    gateway.stop()
    subprocess.run([sys.executable, "-c", CUT_SHORT, state(gateway) / "state.db", script], check=True)
    (state(gateway) / "state.db-shm").unlink(missing_ok=True)
    subprocess.run(["chmod", "-R", "a-w", state(gateway)], check=True)
    assert (gateway.start().value("kept"), gateway.put("kept", 5), gateway.put("plain", 5)) == (value, 507, 200)
    assert history(gateway)[:2] == [1, 2]
    subprocess.run(["chmod", "-R", "u+w", state(gateway)], check=True)
    wait_for(lambda: gateway.put("kept", 6) == 200 and not troubles(gateway))
    assert not gateway.logged("damaged")


@pytest.mark.parametrize("victim", [".", "state.db", "state.db-wal", "history.db"])
def test_what_is_deleted_is_written_again(run, victim):
    gateway = run(CONFIG)
    gateway.set("kept", 9)
    gateway.set("other", 8)
    gateway.reload(CONFIG.replace("other", "another"))
    assert history(gateway) == [1, 9]
    certificate = state(gateway) / "pki/own/cert.der"
    issued = wait_for(lambda: certificate.exists() and certificate.read_bytes())
    with paused(gateway):
        shutil.rmtree(state(gateway)) if victim == "." else (state(gateway) / victim).unlink()
    gateway.set("another", 7)
    wait_for(lambda: (state(gateway) / "history.db").exists() and certificate.exists())
    gateway.stop(signal.SIGKILL)
    assert (gateway.start().value("kept"), gateway.value("another"), history(gateway)[:2]) == (9, 7, [1, 9])
    gateway.reload(CONFIG)
    assert (gateway.value("other"), certificate.read_bytes()) == (8, issued)


@pytest.mark.parametrize("victims", [["wal"], ["shm"], ["wal", "shm"]])
def test_a_log_that_is_deleted_under_a_reader_is_written_again(run, victims):
    gateway = run(CONFIG)
    gateway.set("kept", 2)
    with connect(gateway) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM retained").fetchall()
        gateway.set("kept", 3)
        with paused(gateway):
            for victim in victims:
                (state(gateway) / f"state.db-{victim}").unlink()
        gateway.set("other", 4)
    gateway.set("other", 5)
    gateway.stop(signal.SIGKILL)
    assert (gateway.start().value("kept"), gateway.value("other")) == (3, 5)


@pytest.mark.parametrize("log", ["empty", "filled"])
@pytest.mark.parametrize("how", ["moved", "copied", "restored"])
def test_a_store_that_is_put_in_place_meanwhile_is_not_written_over(run, how, log):
    gateway = run(CONFIG if log == "empty" else CONFIG.replace("100ms", "1h"))
    gateway.set("kept", 2)
    back_up(gateway, "state.db")
    gateway.set("kept", 3)
    gateway.set("other", 3)
    wait_for(lambda: ((state(gateway) / "state.db-wal").stat().st_size == 0) == (log == "empty"))
    # A reload waits for the folding that may still be going on.
    gateway.post("reload")
    put_in_place(gateway, "state.db", how)
    assert (gateway.put("kept", 4), gateway.put("kept", 4), gateway.put("plain", 4)) == (507, 507, 200)
    assert "restart" in troubles(gateway)["state"]
    gateway.stop()
    assert (gateway.start().value("kept"), gateway.value("other"), is_sound(gateway, "state.db")) == (2, 0, True)


@pytest.mark.parametrize("mode", ["PASSIVE", "TRUNCATE"])
def test_another_program_may_fold_the_log(run, mode):
    gateway = run(CONFIG.replace("100ms", "1h"))
    for value in (2, 3, 4):
        with connect(gateway) as other:
            gateway.set("kept", value)
            other.execute(f"PRAGMA wal_checkpoint({mode})").fetchall()
    gateway.set("other", 5)
    gateway.stop(signal.SIGKILL)
    assert (gateway.start().value("kept"), gateway.value("other")) == (4, 5)


@pytest.mark.parametrize("logic", ["running", "stopped"])
@pytest.mark.parametrize("how", ["moved", "copied", "restored", "emptied"])
def test_a_history_that_is_put_in_place_goes_on_from_the_current_values(run, how, logic):
    gateway = run(CONFIG)
    assert history(gateway) == [1]
    back_up(gateway, "history.db")
    gateway.set("kept", 2)
    gateway.set("kept", 3)
    if logic == "stopped":
        gateway.post("stop")
    assert history(gateway) == [1, 2, 3]
    put_in_place(gateway, "history.db", how)
    wait_for(lambda: history(gateway) == ([3] if how == "emptied" else [1, None, 3]))
    assert (gateway.stop(), is_sound(gateway, "history.db")) == (0, True)


def test_a_cold_start_that_cannot_make_its_backup_is_refused(run):
    gateway = run(CONFIG)
    gateway.set("kept", 9)
    limit_files(gateway, 0)
    status, body, _ = gateway.request("POST", "/api/v1/start?mode=cold")
    assert (status, "backup" in body["detail"], gateway.value("kept")) == (507, True, 9)
    limit_files(gateway, UNLIMITED)
    gateway.post("start?mode=cold")
    assert (gateway.value("kept"), len(list(state(gateway).glob("before-cold-start-*")))) == (1, 1)


def test_a_cold_start_that_the_logic_asks_for_needs_its_backup_too(run):
    gateway = run(CONFIG + "blocks: {cold: {type: PTRC, inputs: {EN: plain > 0, MODE: 1}}}")
    gateway.set("kept", 9)
    gateway.set("plain", 1)
    gateway.shows("kept", 1)
    gateway.set("kept", 8)
    limit_files(gateway, 0)
    gateway.set("plain", 1)
    wait_for(lambda: gateway.logged("cold start is refused"))
    assert (gateway.value("kept"), len(list(state(gateway).glob("before-cold-start-*")))) == (8, 1)


def test_a_store_that_is_emptied_is_written_again(run):
    gateway = run(CONFIG)
    gateway.set("kept", 9)
    wait_for(lambda: (state(gateway) / "state.db-wal").stat().st_size == 0)
    os.truncate(state(gateway) / "state.db", 0)
    gateway.set("other", 8)
    gateway.stop(signal.SIGKILL)
    assert (gateway.start().value("kept"), gateway.value("other")) == (9, 8)


def test_a_reader_that_stays_does_not_make_the_history_fill_the_disk(run):
    gateway = run("state: {flush: 10ms, history_mb: 1}\n" + BUSY)
    assert history(gateway, "v0")
    with connect(gateway, "history.db") as reader:
        reader.execute("BEGIN").execute("SELECT * FROM series").fetchall()
        wait_for(lambda: "while another program reads" in troubles(gateway).get("history", ""))
        assert (state(gateway) / "history.db-wal").stat().st_size < 48 << 20
    wait_for(lambda: not troubles(gateway))


def test_the_history_goes_on_after_a_full_disk(run):
    gateway = run(CONFIG)
    assert history(gateway) == [1]
    limit_files(gateway, 0)
    gateway.request("PUT", "/api/v1/forces/kept", {"value": 2})
    wait_for(lambda: "history" in troubles(gateway))
    limit_files(gateway, UNLIMITED)
    wait_for(lambda: not troubles(gateway))
    assert history(gateway) == [1, 2]


def test_a_history_that_cannot_grow_drops_its_oldest_samples(run):
    gateway = run("state: {flush: 100ms}\n" + BUSY)
    limit_files(gateway, 1500 << 10)
    wait_for(lambda: (gateway.get("/api/v1/history/v0?points=4")["points"][0]["value"] or 0) > 100)
    now = gateway.value("v0")
    wait_for(lambda: not troubles(gateway) and (history(gateway, "v0")[-1] or 0) >= now)


@pytest.mark.parametrize("can_shrink", [True, False])
def test_the_history_gives_space_back(run, can_shrink):
    gateway = run(CONFIG)
    assert history(gateway) == [1]
    gateway.stop()
    with connect(gateway, "history.db") as file:
        if not can_shrink:
            file.executescript("PRAGMA journal_mode = DELETE; PRAGMA auto_vacuum = NONE; VACUUM")
        file.execute("""WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 300000)
            INSERT INTO samples SELECT 1, (SELECT until FROM watched) - 600000000000 - i * 1000, i, 0 FROM n""")
    path = state(gateway) / "history.db"
    assert path.stat().st_size > 4 << 20
    gateway.start().reload(CONFIG.replace("flush: 100ms", "flush: 100ms, history_mb: 1"))
    wait_for(lambda: path.stat().st_size <= 1 << 20)
    assert history(gateway)[-3:] == [1, None, 1]


def shift_history(gateway, days):
    """To the gateway, this is its clock going the other way."""
    with connect(gateway, "history.db") as file:
        tables = {name for (name,) in file.execute("SELECT name FROM sqlite_master")}
        for table, column in [
            ("samples", "time"),
            ("watched", "until"),
            ("doubt", "leapt_from"),
            ("leaps", "leapt_from"),
        ]:
            if table in tables:
                file.execute(f"UPDATE {table} SET {column} = {column} + ?", [days * 86400 * 10**9])


def test_the_history_survives_a_clock_that_is_a_month_ahead_for_a_while(run):
    gateway = run(CONFIG)
    for value in (2, 3):
        gateway.set("kept", value)
    gateway.stop()
    shift_history(gateway, -30)
    gateway.start().set("kept", 4)
    everything = gateway.get("/api/v1/history/kept?from=-40d")["points"]
    assert [point["value"] for point in everything] == [1, 2, 3, None, 3, 4]
    gateway.stop()
    shift_history(gateway, 30)
    gateway.start().set("kept", 5)
    assert [value for value in history(gateway) if value] == [1, 2, 3, 3, 4, 4, 5]


@pytest.mark.parametrize("years", [-56, 10])
def test_a_certificate_from_a_wrong_clock_is_issued_again(run, years):
    gateway = run("{}")
    path = state(gateway) / "pki/own/cert.der"
    own = x509.load_der_x509_certificate(wait_for(lambda: path.exists() and path.read_bytes()))
    gateway.stop()
    key = serialization.load_pem_private_key(next(state(gateway).glob("pki/private/*")).read_bytes(), None)
    made = datetime.now(UTC) + timedelta(days=365 * years)
    wrong = x509.CertificateBuilder(own.issuer, own.subject, own.public_key(), 1, made, made + timedelta(days=7300))
    for extension in own.extensions:
        wrong = wrong.add_extension(extension.value, extension.critical)
    path.write_bytes(wrong.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.DER))
    gateway.start()
    wait_for(lambda: x509.load_der_x509_certificate(path.read_bytes()).serial_number != 1)
    issued = x509.load_der_x509_certificate(path.read_bytes())
    assert issued.not_valid_before_utc <= datetime.now(UTC) <= issued.not_valid_after_utc
    assert issued.public_key() == own.public_key()
