"""The history, under a wall clock that is set while the gateway runs or between its runs."""

import ctypes
import mmap
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

CONFIG = "opcua: false\nvariables: {x: {type: DINT, init: 1, writable: true, retain: true, history: true}}"
MONTH = 30 * 86400
TO_1970 = 100 - int(time.time())


@pytest.fixture
def clocked(prepare, tool, tmp_path):
    """A gateway that has not started, and the seconds by which its clock is ahead."""
    library, path = tmp_path / "clock.so", tmp_path / "offset"
    subprocess.run([tool("cc"), "-shared", "-fPIC", "-o", library, Path(__file__).with_name("clock.c")], check=True)
    path.write_bytes(bytes(8))
    with path.open("r+b") as file:
        offset = ctypes.c_int64.from_buffer(mmap.mmap(file.fileno(), 8))
    return prepare(CONFIG, env={"LD_PRELOAD": library, "CLOCK_OFFSET": path}), offset


def points(gateway):
    return gateway.get("/api/v1/history/x?from=1970-01-01T00:00:00Z&to=2200-01-01T00:00:00Z")["points"]


def record(gateway, offset, seconds, value, reboot=False):
    """Sets the clock and then `x`, and returns the history."""
    if reboot:
        gateway.stop()
    offset.value = seconds
    if reboot:
        gateway.start()
    gateway.scans(2)
    gateway.set("x", value)
    return points(gateway)


def is_today(point):
    return abs(datetime.fromisoformat(point["timestamp"]) - datetime.now(UTC)) < timedelta(hours=1)


@pytest.mark.parametrize("reboot", [False, True])
@pytest.mark.parametrize("behind", [-MONTH, TO_1970], ids=["a month", "1970"])
def test_a_clock_that_goes_back_again_and_again_moves_no_sample(clocked, behind, reboot):
    gateway, offset = clocked
    known = record(gateway.start(), offset, 0, 2)
    for value, seconds in enumerate([behind, 0] * 3, start=3):
        before, known = known, record(gateway, offset, seconds, value, reboot and seconds != 0)
        assert [point for point in before if point not in known] == []


def test_a_first_start_in_1970_does_not_make_the_real_time_wrong(clocked):
    gateway, offset = clocked
    offset.value = TO_1970
    assert points(gateway.start())
    before = record(gateway, offset, 0, 2)
    after = record(gateway, offset, TO_1970, 3, reboot=True)
    assert [point for point in before if point not in after] == []


@pytest.mark.parametrize("reboot", [False, True])
def test_only_the_samples_since_a_leap_are_moved_back_with_it(clocked, reboot):
    gateway, offset = clocked
    before = record(gateway.start(), offset, 0, 2)
    record(gateway, offset, MONTH, 3, reboot)
    record(gateway, offset, MONTH, 4, reboot)
    after = record(gateway, offset, 0, 5, reboot)
    values = [point["value"] for point in after if point["value"]]
    assert (after[: len(before)], set(values), values) == (before, {1, 2, 3, 4, 5}, sorted(values))
    assert all(map(is_today, after))
