"""Measures the gateway beside each yardstick. benches/run builds what this needs."""

import contextlib
import itertools
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import plants
from playwright.sync_api import sync_playwright
from processes import GATEWAY, PEERS, ROOT, api, fetch, gateway, metrics, output, running
from subscriber import Subscriber

SUMS = (45_030, 5_406)
PEER_PORT = 15_020
SECONDS = 5
ROUNDS = 15


def check_sums(config: Path, watch: str) -> None:
    names = ",".join(watch.replace("@", str(i)) for i in range(100))
    row = output(GATEWAY, "sim", "--config", config, "--last", "--scans", 1_000, "--watch", names).splitlines()[-1]
    cells = [float(cell) for cell in row.split(",")]
    assert (sum(cells[::2]), sum(cells[1::2])) == SUMS


def loops(config: Path) -> None:
    """The plants and the yardstick take short turns, since the machine's speed drifts."""
    (config.parent / "blocks").mkdir()
    (config.parent / "blocks/loop.st").write_text(plants.CODE)
    forms = [("YAML", plants.wired_loops, "pv@,cnt@.CV"), ("ST", plants.coded_loops, "l@.pv,l@.cnt.CV")]
    for count, (form, plant, watch) in itertools.product((1_000, 10_000), forms):
        with contextlib.ExitStack() as stack:
            sims = []
            for path, more in ((config, ""), (config.with_name("bad.yaml"), plants.BAD)):
                path.write_text(plant(count, more))
                check_sums(path, watch)
                command = (GATEWAY, "sim", "--config", path, "--scans", 10**9, "--watch", "system.scans")
                sims.append(stack.enter_context(running(None, *command)))
                sims[-1].seconds_a_row()
            rounds = []
            for _ in range(ROUNDS):
                *sums, by_hand = map(float, output(PEERS / "loops", count, 20_000_000 // count).split())
                assert tuple(sums) == SUMS
                good, bad = (1e9 * sim.seconds_a_row() / count for sim in sims)
                rounds.append((good, by_hand, good / by_hand, bad / good))
        ours, by_hand, ratio, with_bad = map(statistics.median, zip(*rounds, strict=True))
        figures = f"{ours:.1f} ns a loop; by hand {by_hand:.1f}; {ratio:.1f}×; with a bad value {with_bad:.2f}× that"
        print(f"{count} loops in {form}: {figures}")


def code(config: Path) -> None:
    (config.parent / "blocks").mkdir()
    shutil.copy(ROOT / "benches/sort_and_crc.st", config.parent / "blocks")
    config.write_text("blocks: {s: {type: SORT_AND_CRC}}")
    for backend, scans in (("auto", 400_000), ("interpreter", 40_000)):
        sim = [
            "env",
            f"GATEWAY_BACKEND={backend}",
            GATEWAY,
            "sim",
            "--config",
            config,
            "--watch",
            "s.crc,s.a[32]",
            "--last",
        ]
        assert output(*sim, "--scans", 1_000).split()[-1] == "42022,33366"
        rounds = []
        for _ in range(7):
            crc, middle, by_hand = map(float, output(PEERS / "sort_and_crc").split())
            assert (crc, middle) == (42_022, 33_366)
            since = time.monotonic()
            output(*sim, "--scans", scans)
            rounds.append((1e6 * (time.monotonic() - since) / scans, by_hand / 1e3))
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        print(f"Sort and CRC, backend {backend}: {ours:.1f} µs a scan; by hand {theirs:.1f}; {ours / theirs:.1f}×")


def modbus(config: Path) -> None:
    peer = PEERS / "modbus_peer"
    with gateway(config, plants.served_loops("10ms")), running(PEER_PORT, peer, "serve", PEER_PORT, 1):
        for connections in (1, 16):
            rounds = [
                [float(output(peer, "load", port, connections, 1)) for port in (5020, PEER_PORT)] for _ in range(5)
            ]
            ours, theirs = map(statistics.median, zip(*rounds, strict=True))
            print(
                f"Modbus, {connections} connections: {ours:.0f} requests/s; libmodbus {theirs:.0f}; {ours / theirs:.2f}×"
            )


def opcua(config: Path) -> None:
    peer, costs = PEERS / "opcua_peer", []
    servers = [
        ("open62541", PEER_PORT, 10_000, running(PEER_PORT, peer, "serve", PEER_PORT, 10_000)),
        ("gateway", 4840, 10_000, gateway(config, plants.counters(10_000, "100ms"))),
        ("gateway, once a second", 4840, 100_000, gateway(config, plants.counters(100_000, "1s"))),
    ]
    for name, port, items, start in servers:
        with start as server, running(None, peer, "watch", port, items, SECONDS) as client:
            assert client.line() == "ready\n", f"the open62541 client cannot subscribe to {name}"
            before = server.cpu_seconds()
            count, missed = map(int, client.line().split())
            costs.append(1e6 * (server.cpu_seconds() - before) / count)
            figures = (
                f"{count / SECONDS:.0f}/s, {missed} missed, {costs[-1]:.2f} µs each, {server.peak_megabytes():.0f} MB"
            )
            print(f"OPC UA, {items} items, {name}: {figures}; {costs[-1] / costs[0]:.2f}×")


def polling(config: Path) -> None:
    devices = running(PEER_PORT, PEERS / "modbus_peer", "serve", PEER_PORT, 100)
    with devices, gateway(config, plants.devices(100, PEER_PORT)) as ours:
        time.sleep(1)
        before = sum(device["requests"] - device["errors"] for device in api("devices")["devices"])
        share, megabytes = ours.share_of_a_core(SECONDS), ours.peak_megabytes()
        tags = (
            100
            * (sum(device["requests"] - device["errors"] for device in api("devices")["devices"]) - before)
            / SECONDS
        )
        assert [(tag["value"], tag["quality"]) for tag in api("variables?prefix=d99.t")["variables"]] == [
            (n, "good") for n in range(100)
        ]
        print(f"Polling: {tags:.0f} tags/s, {share:.1f} % of a core, {megabytes:.0f} MB")


def mqtt(config: Path) -> None:
    program = shutil.which("mosquitto") or ROOT / "target/tools/usr/sbin/mosquitto"
    edge = (
        f"opcua: false\nmqtt: {{url: 'mqtt://127.0.0.1:{PEER_PORT}', format: sparkplug, group: g, replay_rate: 200000}}"
    )
    with running(PEER_PORT, program, "-p", PEER_PORT), gateway(config, plants.counters(5_000, "100ms") + edge) as ours:
        heard = Subscriber(PEER_PORT)
        time.sleep(3)
        before, share = heard.metrics, ours.share_of_a_core(2 * SECONDS)
        rate, report = (heard.metrics - before) / (2 * SECONDS), api("status")["mqtt"]
        assert report["dropped"] == report["missed_scans"] == 0
        print(f"Sparkplug: {rate:.0f} changes/s, {share:.1f} % of a core, {ours.peak_megabytes():.0f} MB")
    with gateway(config, plants.counters(5_000, "20ms") + edge) as ours:
        while not api("status")["mqtt"]["dropped"]:
            time.sleep(0.5)
    with gateway(config, plants.counters(5_000, "100ms") + edge) as ours, running(PEER_PORT, program, "-p", PEER_PORT):
        heard, sizes = Subscriber(PEER_PORT), []
        time.sleep(1)
        full, since = api("status")["mqtt"], time.monotonic()
        while api("status")["mqtt"]["spooled"] > 50_000:
            sizes.append(ours.megabytes())
            time.sleep(0.5)
        assert heard.metrics >= full["spooled"]
        held = f"{full['spooled']} changes in {full['spool_bytes'] / 2**20:.0f} MiB"
        quarters = ", ".join(f"{sizes[len(sizes) * n // 4]:.0f}" for n in (1, 2, 3))
        memory = f"{quarters} MB at each quarter, {ours.peak_megabytes():.0f} at most"
        print(f"A full spool, {held}: drained in {time.monotonic() - since:.0f} s, {memory}")


def alarms(config: Path) -> None:
    flood = "variables: {trip: {type: BOOL, writable: true}}\nalarms:\n  a${n}: {for: {n: 1..10000}, when: trip}"
    with gateway(config, flood):
        time.sleep(2)
        before = api("status")["tasks"][0]["overruns"]
        fetch("/api/v1/variables/trip", "PUT", b'{"value": true}')
        time.sleep(2)
        skipped, buckets = (
            api("status")["tasks"][0]["overruns"] - before,
            metrics("gateway_scan_duration_seconds_bucket"),
        )
        longest = next(series for series, count in buckets.items() if count == max(buckets.values())).split('"')[-2]
        assert len(api("alarm-journal?event=raised")["events"]) == 10_000
        print(f"10,000 alarms in one scan of 10 ms: {skipped} scans skipped; the longest within {longest} s")


def percentile_99(totals: list[tuple[float, float]]) -> float:
    """From upper bounds, and how many lie below each."""
    wanted = 0.99 * totals[-1][1]
    (low, below), (high, above) = next(
        pair for pair in itertools.pairwise([(0.0, 0.0), *totals]) if pair[1][1] >= wanted
    )
    return low + (high - low) * (wanted - below) / (above - below)


def lateness(config: Path) -> None:
    """Both run at once, so that they meet the same disturbances."""
    for priority, is_loaded in itertools.product((0, 50), (False, True)):
        options = f"options: {{realtime: {{priority: {priority}}}}}" if priority else ""
        load = running(None, PEERS / "modbus_peer", "load", 5020, 16, 99) if is_loaded else contextlib.nullcontext()
        with gateway(config, plants.served_loops("1ms") + options), load:
            policy = ["-p", priority] if priority else ["--policy=other"]
            lines = output(
                "cyclictest", "-q", "--default-system", "-i", 1000, "-D", SECONDS, "-h", 20_000, *policy
            ).splitlines()
            buckets = metrics("gateway_scan_lateness_seconds_bucket").items()
        ours = percentile_99([(1e6 * float(series.split('le="')[1].split('"')[0]), count) for series, count in buckets])
        counts = itertools.accumulate(float(line.split()[1]) for line in lines if line[:1].isdigit())
        theirs = percentile_99([(float(bound), count) for bound, count in enumerate(counts, 1)])
        case = f"priority {priority}, {'under Modbus load' if is_loaded else 'idle'}"
        print(f"Lateness p99, {case}: {ours:.0f} µs; cyclictest {theirs:.0f}; {ours / theirs:.2f}×")


def start(config: Path) -> None:
    with gateway(config, "variables: {}"):
        pass
    for count in (1_000, 10_000):
        with gateway(
            config.with_name(f"{count}.yaml"), plants.wired_loops(count) + "state: {dir: plant.state}"
        ) as ours:
            seconds, megabytes = time.monotonic() - ours.started, ours.peak_megabytes()
            assert api("variables/sp999")["value"] == 50
            time.sleep(2)
            scan = api("status")["tasks"][0]["mean_scan_ms"]
            whole, published = (
                sum(metrics(f"gateway_{name}_seconds_sum").values()) for name in ("scan_duration", "scan_publish")
            )
            print(
                f"Start, {count} loops: {seconds:.2f} s, {megabytes:.0f} MB; a scan {scan:.3f} ms, {100 * published / whole:.0f} % of it publishing"
            )


def page(config: Path) -> None:
    with gateway(config, plants.wired_loops(10_000)), sync_playwright() as playwright:
        flags = [
            "--disable-gpu",
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
        ]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        for view in ("overview", "diagram", "variables"):
            tab, since = browser.new_page(), time.monotonic()
            tab.goto(f"http://127.0.0.1:8080/#{view}")
            tab.wait_for_selector("#view .good:not(.wire)")
            print(f"The page's {view} of 10,000 loops: live in {time.monotonic() - since:.2f} s")
            tab.close()


def idle(config: Path) -> None:
    for what in ("making its certificate", "with its certificate"):
        with gateway(config, (ROOT / "configs/plant.yaml").read_text()) as ours:
            ready = time.monotonic() - ours.started
            print(
                f"Example plant, {what}: ready in {ready:.2f} s, {ours.share_of_a_core(4 * SECONDS):.2f} % of a core, {ours.peak_megabytes():.0f} MB"
            )
            assert api("variables/temperature")["value"] > 20


if __name__ == "__main__":
    for measure in (loops, code, modbus, opcua, polling, mqtt, alarms, lateness, start, page, idle):
        if measure.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as folder:
                measure(Path(folder) / "plant.yaml")
                sys.stdout.flush()
