"""A counter shows no gap, whatever becomes of the broker, the link and the gateway."""

import resource
import signal

import pytest
import sparkplug_rules
from harness import wait_for
from test_mqtt import TOP, fails_with, mqtt, report
from test_sparkplug import EDGE, Host

COUNTER = """name: site
cycle: 10ms
opcua: false
state: {flush: 200ms}
variables: {n: {type: DINT, retain: true, from: PREV(n) + 1}}
"""


class Counter:
    """The numbers that have reached the listeners, each with whether it came as history."""

    def __init__(self, run, broker, is_sparkplug):
        self.broker, self.is_sparkplug, self.hosts = broker, is_sparkplug, [Host(broker.listen())]
        self.gateway = run(COUNTER + mqtt(broker.link, EDGE * is_sparkplug + "keep_alive: 1s"))
        wait_for(lambda: len(self.seen()) > 20)

    def seen(self):
        if self.is_sparkplug:
            return [(each.value, each.is_historical) for host in self.hosts for each in host.of("n") if each.value]
        live = [each for host in self.hosts for each in host.listener.json(f"{TOP}/values/n")]
        past = [each for host in self.hosts for batch in host.listener.json(f"{TOP}/history") for each in batch]
        return [(each["value"], "name" in each) for each in live + past if each.get("name", "n") == "n"]

    def outage(self):
        wait_for(lambda: report(self.gateway)["state"] == "connecting")
        self.gateway.scans(60)

    def check(self, may_lack=range(0)):
        wait_for(lambda: report(self.gateway)["state"] == "online")
        wanted = set(range(1, self.gateway.value("n") + 1)) - set(may_lack)
        wait_for(lambda: wanted <= {value for value, _ in self.seen()}, "every number")
        live, past = ([value for value, is_past in self.seen() if is_past == which] for which in (False, True))
        assert live == sorted(live) and len(past) >= 60
        assert may_lack or past == sorted(past)
        wait_for(lambda: report(self.gateway)["spooled"] < 60)
        assert report(self.gateway)["dropped"] == 0
        assert not self.is_sparkplug or sparkplug_rules.check(self.broker.link.connections)


@pytest.fixture(params=["json", "sparkplug"])
def counter(request, run, broker):
    return Counter(run, broker, request.param == "sparkplug")


def test_a_killed_broker(counter, broker):
    broker.kill()
    broker.link.up = False
    counter.outage()
    counter.hosts.append(Host(broker.start().listen()))
    broker.link.up = True
    counter.check()


def test_a_link_that_goes_silent(counter, broker):
    broker.link.up = False
    fails_with(counter.gateway, "answer")
    counter.outage()
    broker.link.up = True
    counter.check()


def test_a_restart_during_an_outage(counter, broker):
    broker.link.up = False
    counter.outage()
    assert counter.gateway.stop() == 0
    counter.gateway.start().scans(10)
    broker.link.up = True
    counter.check()


def test_a_kill_during_an_outage_loses_only_the_last_flush(counter, broker):
    broker.link.up = False
    counter.outage()
    safe = counter.gateway.value("n")
    counter.gateway.scans(150)
    counter.gateway.stop(signal.SIGKILL)
    restarted = counter.gateway.start().value("n")
    broker.link.up = True
    counter.check(may_lack=range(safe + 1, restarted + 2))


def test_a_full_disk_loses_nothing_that_memory_holds(counter, broker):
    resource.prlimit(counter.gateway.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    broker.link.up = False
    counter.outage()
    wait_for(lambda: "spool" in counter.gateway.get("/api/v1/status")["store_errors"])
    broker.link.up = True
    counter.check()


def test_a_full_spool_drops_the_oldest_and_says_so(run, brokers):
    broker = brokers()
    texts = "  t${i}: {for: {i: 1..20}, type: STRING, from: 'CONCAT(pad, TO_STRING(n))'}\n"
    plant = COUNTER.replace("variables: {n", f"variables:\n{texts}  pad: {{type: STRING, init: {'x' * 70}}}\n  n")
    plant = plant.replace("1}}", "1}")
    gateway = run(plant + mqtt(broker.link, "spool_mb: 1, replay_rate: 1000000, keep_alive: 1s"))
    wait_for(lambda: gateway.metric("gateway_mqtt_dropped_total") > 1_000 and gateway.logged("spool is full"))
    assert report(gateway)["spool_bytes"] < 1.5 * 2**20
    broker.link.up = False
    heard = broker.start().listen(f"{TOP}/history")
    gateway.post("stop")
    last, broker.link.up = gateway.value("n"), True

    def numbers():
        return [each["value"] for batch in heard.json(f"{TOP}/history") for each in batch if each["name"] == "n"]

    wait_for(lambda: last in numbers())
    good = list(dict.fromkeys(numbers()))
    assert good[0] > 1 and good == list(range(good[0], last + 1))


def test_live_values_and_verdicts_do_not_wait_behind_the_backlog_on_a_slow_link(run, broker):
    broker.link.up, heard = False, broker.listen()
    plant = (
        "name: site\ncycle: 10ms\nvariables:\n  go: {type: BOOL, writable: true}\n  x: {type: INT, writable: true}\n"
    )
    plant += "  n${i}: {for: {i: 1..100}, type: DINT, from: 'PREV(n${i}) + TO_DINT(go)'}\n"
    gateway = run(plant + mqtt(broker.link, "commands: true, keep_alive: 2s"))
    gateway.set("go", True)
    wait_for(lambda: gateway.value("n1") > 200)
    gateway.set("go", False)
    broker.link.bytes_a_second, broker.link.up = 50_000, True
    wait_for(lambda: len(heard.texts(f"{TOP}/history")) > 1)
    before = len(heard.texts(f"{TOP}/history"))
    heard.send(f"{TOP}/set/x", "5")
    heard.shows(f"{TOP}/result/x", ok=True)
    heard.shows(f"{TOP}/values/x", value=5)
    assert len("".join(heard.texts(f"{TOP}/history")[before:])) < 200_000
    broker.link.bytes_a_second = None
    wait_for(lambda: report(gateway)["spooled"] == 0)


def test_history_comes_in_messages_that_any_broker_takes(run, broker):
    broker.link.up, heard = False, broker.listen()
    plant = "name: site\ncycle: 100ms\nvariables:\n  n${i}: {for: {i: 1..1000}, type: DINT, from: 'PREV(n${i}) + 1'}\n"
    run(plant + mqtt(broker.link, "keep_alive: 1s")).scans(3)
    broker.link.up = True
    wait_for(lambda: sum(map(len, heard.json(f"{TOP}/history"))) >= 3_000)
    assert max(map(len, heard.texts(f"{TOP}/history"))) < 64 * 1024
