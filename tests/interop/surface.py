"""What users may have written against: routes, metrics, pins, node ids and addresses.

`GATEWAY_BINARY=… python surface.py FOLDER` freezes them, with state directories, for the configs in FOLDER/configs.
"""

import asyncio
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml
from asyncua import ua
from harness import BINARY, Gateway, wait_for

COMPOSITES = ["ALARM", "ANALOG_INPUT", "DEBOUNCE", "LINE_CLIENT", "LOW_PASS", "MOTOR", "SERIAL_LINES"]
# Always the same, since the type of a pin follows the length of the text that is wired to it.
NOBODY = "127.255.0.1"
REMEMBERED = ["alarm.UNACKED", "motor.FAULT", "motor.HOURS", "debounce.Q", "filter.OUT", "analog.OUT"]


def output(*arguments):
    # Away from any `blocks/` folder, which the command would read.
    with tempfile.TemporaryDirectory() as folder:
        return subprocess.check_output([BINARY, *arguments], text=True, cwd=folder)


def pins(block):
    """A function's signatures, or each of a block's pins as `BLOCK NAME direction TYPE = default`."""
    lines = output("blocks", block).splitlines()
    header = next((line for line in lines if re.match(r"PIN +TYPE", line)), None)
    if not header:
        return [line for line in lines if re.match(r"[\w.]+\(.*\): \S", line)]
    columns = [header.index("TYPE"), header.find("DEFAULT"), header.index("MEANING")]
    type_at, default_at, meaning_at = columns if columns[1] > 0 else (columns[0], columns[2], columns[2])
    found = []
    for row in lines[lines.index(header) + 1 :]:
        if not row:
            break
        *names, direction = row[:type_at].replace(",", " ").split()
        rest = f"{direction} {row[type_at:default_at].strip()} = {row[default_at:meaning_at].strip()}".rstrip(" =")
        found += [f"{block} {name} {rest}" for name in names]
    return found


def all_pins():
    blocks = [re.split(r" {2,}", line)[1] for line in output("blocks").splitlines()[1:] if "  " in line]
    return [pin for block in blocks if "TO_Y" not in block for pin in pins(block)]


def routes(gateway):
    paths = gateway.get("/api/v1/openapi.json")["paths"]
    return [f"{method.upper()} {path}" for path, methods in paths.items() for method in methods]


def metrics(gateway):
    """Each with its type and its labels."""
    text = gateway.get("/metrics")
    found = []
    for name, kind in re.findall(r"^# TYPE (gateway_\w+) (\w+)", text, re.MULTILINE):
        labels = re.search(rf"^{name}(?:_count)?(?:\{{(.*)\}})? ", text, re.MULTILINE)[1] or ""
        found.append(" ".join([name, kind, *re.findall(r'(\w+)="', labels)]))
    return found


async def nodes(gateway):
    """Each variable's node id, with its data type and value rank."""
    if "opcua" not in gateway.ports:
        return []
    names = [each["name"] for each in gateway.get("/api/v1/variables")["variables"]]
    async with gateway.opcua() as client:
        namespace = (await client.get_namespace_array())[2]
        found = [client.get_node(ua.NodeId(name, 2)) for name in names]
        types = await client.read_attributes(found, ua.AttributeIds.DataType)
        ranks = await client.read_attributes(found, ua.AttributeIds.ValueRank)
    return [
        f"{name} {namespace} {kind.Value.Value.to_string()} {rank.Value.Value}"
        for name, kind, rank in zip(names, types, ranks, strict=True)
    ]


def addresses(gateway):
    rows = json.loads(output("map", "--config", gateway.config, "--format", "json"))
    keys = ["name", "address", "count", "raw", "order", "scale", "offset", "writable"]
    return [" ".join(str(row[key]) for key in keys) for row in rows]


def plants(folder):
    return sorted(path.stem for path in (folder / "configs").glob("*.yaml") if ".test" not in path.name)


def unpack(folder, name, scratch):
    """A gateway for a copy of one frozen plant and its state, whose devices and peers are all absent."""
    shutil.copytree(folder / "configs", scratch, dirs_exist_ok=True)
    if (folder / "state" / name).exists():
        shutil.copytree(folder / "state" / name, scratch / f"{name}.state")
    absent = {"TANK_HOST": NOBODY, "REPORT_HOST": NOBODY, "SCALE_PORT": str(scratch / "absent")}
    return Gateway(scratch / f"{name}.yaml", env=absent)


def exercise(gateway):
    """Some metrics appear only once there is something to count."""
    gateway.set("setpoint", 70)
    assert gateway.request("POST", "/api/v1/reload")[0] == 200
    assert gateway.request("PUT", "/api/v1/forces/setpoint", {"value": 70})[0] == 200


def without_insides(lines, config):
    """The insides of shipped composites are free to change."""
    blocks = yaml.safe_load(config.read_text()).get("blocks", {})
    shown = {
        name: {pin.split()[1] for pin in pins(block["type"])} | {"EN", "ENO"}
        for name, block in blocks.items()
        if block["type"] in COMPOSITES
    }

    def is_inside(line):
        block, _, rest = line.split()[0].partition(".")
        return block in shown and rest not in shown[block]

    return [line for line in lines if not is_inside(line)]


def fill_composites(gateway):
    for name, value in [("signal", 12), ("contact", True), ("trip", True)]:
        gateway.set(name, value)
    wait_for(lambda: gateway.value("motor.FAULT") and gateway.value("debounce.Q"))
    gateway.set("trip", False)
    gateway.scans(2)
    return {name: gateway.value(name) for name in REMEMBERED}


def freeze(folder):
    surface = {"pins": all_pins(), "plants": {}}
    for name in plants(folder):
        with tempfile.TemporaryDirectory() as scratch:
            gateway = unpack(folder, name, Path(scratch)).start()
            if name == "field_gateway":
                exercise(gateway)
                surface |= {"routes": routes(gateway), "metrics": metrics(gateway)}
            if name == "composites":
                surface["remembered"] = fill_composites(gateway)
            found = {"nodes": asyncio.run(nodes(gateway)), "addresses": addresses(gateway)}
            surface["plants"][name] = {kind: without_insides(lines, gateway.config) for kind, lines in found.items()}
            gateway.stop()
            keys = shutil.ignore_patterns("pki", "*-journal")
            shutil.copytree(gateway.config.with_suffix(".state"), folder / "state" / name, ignore=keys)
    (folder / "surface.json").write_text(json.dumps(surface, indent=1, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).resolve())
