"""How reads are merged, split and merged again."""

import itertools

import pytest
from harness import wait_for

EIGHT = ", ".join(f"t{i}: {{at: 'hr:{i}', type: INT}}" for i in range(8))
APART = "t: {at: 'hr:0', type: INT}, u: {at: 'hr:6', type: INT}"


def covers(address):
    return lambda request: request.address <= address < request.address + request.count


def plan(gateway):
    return [(read["at"], read["count"]) for read in gateway.report()["plan"]]


def test_split_reads_are_merged_again_around_what_is_still_refused(run, scripted):
    device = scripted().start()
    gateway = run("devices:\n" + device.config(EIGHT))
    for refuses, count, wanted in [
        (lambda request: 2, 8, None),
        (lambda request: covers(5)(request) and 2, 3, [("hr:0", 5), ("hr:5", 1), ("hr:6", 2)]),
        (lambda request: None, 1, [("hr:0", 8)]),
    ]:
        device.refuses = refuses
        wait_for(lambda count=count: len(plan(gateway)) == count)
        assert wanted in (None, plan(gateway))
    device.polled()
    assert {(r.address, r.count) for r in device.requests[-5:]} == {(0, 8)}
    assert gateway.report()["bad_tags"] == {}


@pytest.mark.parametrize("code", [1, 2, 4, 0x0B, None])
def test_a_merged_read_that_keeps_failing_is_tried_without_its_gaps(run, scripted, code):
    device = scripted().start()
    device.refuses = lambda request: covers(3)(request) and code
    device.ignores = lambda request: covers(3)(request) and not code
    gateway = run("devices:\n" + device.config(APART))
    gateway.becomes("d.u", "good")
    wait_for(lambda: gateway.logged("max_gap"))
    complaints = len(gateway.logged("WARN"))
    device.polled(40)
    assert (gateway.quality("d.t"), gateway.quality("d.u"), len(gateway.logged("WARN"))) == ("good", "good", complaints)
    assert sum(r.count == 7 for r in device.requests) <= 6
    device.refuses = device.ignores = lambda request: None
    wait_for(lambda: device.requests[-1].count == device.requests[-2].count == 7)


def test_tags_that_are_read_with_each_other_are_never_split(run, scripted):
    device = scripted().start()
    pair = "value: {at: 'hr:0', type: INT, read_with: p}, factor: {at: 'hr:40', type: INT, read_with: p, poll: 1h}"
    gateway = run("devices:\n" + device.config(f"{pair}, other: {{at: 'hr:41', type: INT}}"))
    gateway.becomes("d.factor", "good")
    device.refuses = lambda request: covers(20)(request) and 2
    gateway.becomes("d.factor", "bad")
    device.polled()
    assert (gateway.quality("d.value"), gateway.quality("d.other")) == ("bad", "good")
    assert {(r.address, r.count) for r in list(device.requests)} == {(0, 42), (0, 41), (41, 1)}


def test_a_busy_device_is_asked_again_after_a_pause_and_its_tags_stay_good(run, scripted):
    device = scripted().start()
    device.refuses = lambda request: 3 < len(device.requests) < 8 and 6
    gateway = run("devices:\n" + device.config(APART, "retries: 10"))
    wait_for(lambda: len(device.requests) > 10)
    assert all(later.time - earlier.time >= 0.1 for earlier, later in itertools.pairwise(device.requests[3:8]))
    assert (gateway.logged("WARN"), {r.count for r in list(device.requests)}) == ([], {7})


def test_a_read_that_is_only_acknowledged_is_not_repeated(run, scripted):
    device = scripted().start()
    device.refuses = lambda request: 5
    gateway = run("devices:\n" + device.config(APART, "retries: 10", poll="1h"))
    wait_for(lambda: gateway.report()["bad_tags"])
    gateway.scans(50)
    assert len(device.requests) == 1


def test_a_read_that_stops_being_answered_takes_no_other_tag_down(run, scripted):
    device = scripted().start()
    gateway = run("devices:\n" + device.config(APART, "max_gap: 0"))
    gateway.becomes("d.u", "good")
    device.ignores = covers(6)
    gateway.becomes("d.u", "bad")
    device.polled(20)
    assert (gateway.quality("d.t"), gateway.logged("offline")) == ("good", [])
    device.ignores = lambda request: True
    wait_for(lambda: gateway.quality("d.t") == "bad" and gateway.logged("offline"))


def test_reloads_do_not_keep_a_dead_device_good(run, scripted):
    device = scripted().start()
    gateway = run("devices:\n" + device.config(APART, "retries: 3, max_gap: 0"))
    gateway.becomes("d.u", "good")
    device.ignores = lambda request: True
    wait_for(lambda: gateway.post("reload") and gateway.quality("d.u") == "bad")
