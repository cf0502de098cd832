"""Arrays, structs, enums and strings on every protocol, and the config's schema."""

import functools
import json
import subprocess

import jsonschema
import pytest
import yaml
from asyncua import ua
from harness import BINARY, ROOT

CONFIG = """
variables:
  table: {type: "ARRAY[1..3] OF INT", init: [1, 2, 3], writable: true, max: 100}
  grid: {type: "ARRAY[0..1, 0..1] OF REAL", init: [[1, 2], [3, 4]]}
  lamps: {type: "ARRAY[0..2] OF BOOL", init: [true, false, true], writable: true}
  point: {type: POINT, init: {X: 5, Y: 6}, writable: true}
  mode: {type: GEN_MODE, init: SINE, writable: true}
  when: {type: DT, init: 2001-09-09T01:46:40Z}
  pointer: {type: POINTER, from: "table[2]"}
modbus:
  map: {table: "hr:0", point.Y: "hr:3", mode: "hr:4", when: "hr:5", lamps: "co:0"}
"""


def test_rest_shows_arrays_as_arrays_and_a_struct_by_its_members(run):
    gateway = run(CONFIG)
    listed = {v["name"]: v["value"] for v in gateway.get("/api/v1/variables")["variables"]}
    expected = {"grid": [[1, 2], [3, 4]], "point.X": 5, "mode": "SINE", "pointer": "table[2]"}
    assert expected.items() <= listed.items()
    for name, value in [("table", [4, 5, 6]), ("table[3]", 9), ("point", {"X": 1, "Y": 2}), ("mode", "RECTANGLE")]:
        gateway.set(name, value)
        assert gateway.value(name) == value
    assert (gateway.value("table"), gateway.value("point.Y")) == ([4, 5, 9], 2)
    for name, value in [("table", [1, 2]), ("table", [1, 2, 101]), ("point", {"X": 1}), ("mode", "SQUARE")]:
        assert gateway.put(name, value) == 422


def test_modbus_lays_them_out_in_registers(run):
    gateway = run(CONFIG)
    with gateway.raw_modbus() as modbus:
        assert modbus.ask("03 0000 0007") == "03 0e 00 01 00 02 00 03 00 06 00 07 3b 9a ca 00"
        assert modbus.ask("10 0001 0004 08 0007 0008 0009 0004") == "10 00 01 00 04"
        assert modbus.ask("06 0004 0009") == "86 04"
        assert modbus.ask("05 0001 ff00") == "05 00 01 ff 00"
    values = [gateway.value(name) for name in ["table", "point.Y", "mode", "lamps"]]
    assert values == [[1, 7, 8], 9, "RECTANGLE", [True] * 3]


async def test_opcua_serves_arrays_members_and_enum_values(run):
    gateway = run(CONFIG)
    async with gateway.opcua() as client:
        table, grid, mode = (client.get_node(f"ns=2;s={name}") for name in ["table", "grid", "mode"])
        await table.write_value([7, 8, 9], ua.VariantType.Int16)
        assert (await table.read_value(), await table.read_array_dimensions()) == ([7, 8, 9], [3])
        assert await grid.read_value() == [[1, 2], [3, 4]]
        assert await (await client.nodes.objects.get_child(["2:point", "2:Y"])).read_value() == 6
        members = await (await mode.get_child("0:EnumValues")).read_value()
        assert members[await mode.read_value()].DisplayName.Text == "SINE"
        assert await client.get_node("ns=2;s=pointer").read_value() == "table[2]"
        with pytest.raises(ua.uaerrors.BadTypeMismatch):
            await table.write_value([1, 2], ua.VariantType.Int16)


@functools.cache
def schema(kind):
    return json.loads(subprocess.run([BINARY, "schema", kind], capture_output=True, check=True).stdout)


def test_the_schemas_accept_our_files_and_refuse_a_misspelt_key():
    for path in [*ROOT.glob("configs/**/*.yaml"), *ROOT.glob("blocks/*.yaml")]:
        kind = "test" if ".test." in path.name else "block" if path.parent.name == "blocks" else "config"
        jsonschema.validate(json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str)), schema(kind))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"variables": {"x": {"type": "INT", "writeable": True}}}, schema("config"))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("variables: {x: {type: 'ARRAY[1..2] OF Recipe'}}", "variables: {x: {type: FLOAT}}"),
        ("cycle: T#1m30.5s", "cycle: banana"),
        ("devices: {d: {unit_id: '${UNIT}'}}", "devices: {d: {unit_id: 999}}"),
        ("devices: {d: {tags: {t: {poll: never}}}}", "devices: {d: {tags: {t: {type: uint16}}}}"),
        ("blocks: {t: {type: TON, inputs: {in: x, EN: y}}}", "blocks: {t: {type: TON, inputs: {PV: x}}}"),
        ("blocks: {s: {type: ADD, inputs: {IN7: x}}}", "blocks: {s: {type: LIMIT, inputs: {IN7: x}}}"),
    ],
)
def test_the_schema_knows_types_times_ranges_and_pins(right, wrong):
    validator = jsonschema.Draft7Validator(schema("config"))
    assert [validator.is_valid(yaml.safe_load(text)) for text in (right, wrong)] == [True, False]
