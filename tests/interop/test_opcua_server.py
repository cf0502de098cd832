"""The OPC UA server, through asyncua."""

import asyncio
from datetime import UTC, datetime

import pytest
from asyncua import ua
from harness import Changes, wait_for

T = ua.VariantType
TYPES = {
    "BOOL": (T.Boolean, True),
    "SINT": (T.SByte, -128),
    "INT": (T.Int16, -32768),
    "DINT": (T.Int32, -(2**31)),
    "LINT": (T.Int64, 2**53 + 1),
    "USINT": (T.Byte, 255),
    "UINT": (T.UInt16, 65535),
    "UDINT": (T.UInt32, 2**32 - 1),
    "ULINT": (T.UInt64, 2**64 - 1),
    "BYTE": (T.Byte, 255),
    "WORD": (T.UInt16, 65535),
    "DWORD": (T.UInt32, 2**32 - 1),
    "LWORD": (T.UInt64, 2**64 - 1),
    "REAL": (T.Float, 0.5),
    "LREAL": (T.Double, 0.1),
    "TIME": (T.Int64, 90_000),
    "TOD": (T.UInt32, 3_600_000),
    "DATE": (T.DateTime, datetime(2025, 1, 31, tzinfo=UTC)),
    "DT": (T.DateTime, datetime(2025, 1, 31, 6, 30, tzinfo=UTC)),
    "STRING": (T.String, "20 °C"),
}


async def descendants(node):
    found = []
    for child in await node.get_children():
        if child.nodeid.NamespaceIndex == 2:
            found += [child, *await descendants(child)]
    return found


async def test_browsing_finds_every_variable_and_every_attribute_reads(plant):
    async with plant.opcua() as client:
        assert (await client.get_namespace_array())[2] == "urn:gateway:boiler-house"
        nodes = await descendants(client.nodes.objects)
        values = set()
        for node in nodes:
            results = dict(zip(ua.AttributeIds, await node.read_attributes(list(ua.AttributeIds)), strict=True))
            assert {result.StatusCode.name for result in results.values()} == {"Good", "BadAttributeIdInvalid"}
            assert results[ua.AttributeIds.NodeId].Value.Value == node.nodeid
            assert node in await (await node.get_parent()).get_children()
            assert await node.read_type_definition() is not None
            if results[ua.AttributeIds.Value].StatusCode.is_good() and "/" not in node.nodeid.Identifier:
                values.add(node.nodeid.Identifier)
        assert values == {variable["name"] for variable in plant.get("/api/v1/variables")["variables"]}
        assert (await client.nodes.root.get_child(["0:Objects", "2:pid", "2:XOUT"])).nodeid.Identifier == "pid.XOUT"


async def test_a_variable_has_its_unit_range_and_description(plant):
    async with plant.opcua() as client:
        node = client.get_node("ns=2;s=setpoint")
        units = await (await node.get_child("0:EngineeringUnits")).read_value()
        limits = await (await node.get_child("0:EURange")).read_value()
        assert (units.DisplayName.Text, units.UnitId, limits.Low, limits.High) == ("°C", 4408652, 20, 95)
        assert (await node.read_description()).Text == "Wanted water temperature"


async def test_five_thousand_nodes_are_browsed_and_read_in_one_request(run):
    gateway = run("variables:\n" + "".join(f"  v{i}: {{type: DINT, init: {i}}}\n" for i in range(5000)))
    async with gateway.opcua() as client:
        nodes = [node for node in await client.nodes.objects.get_children() if str(node.nodeid.Identifier)[0] == "v"]
        assert await client.read_values(nodes) == list(range(5000))


async def test_every_type_is_written_and_read_as_opc_30000_maps_it(run):
    gateway = run("variables:\n" + "".join(f"  a_{name}: {{type: {name}, writable: true}}\n" for name in TYPES))
    async with gateway.opcua() as client:
        for name, (variant_type, value) in TYPES.items():
            node = client.get_node(f"ns=2;s=a_{name}")
            assert await node.read_data_type_as_variant_type() == variant_type
            await node.write_value(value, variant_type)
            assert (await node.read_data_value()).Value == ua.Variant(value, variant_type)
    assert [gateway.value(f"a_{name}") for name in ["LINT", "TIME", "TOD", "DATE", "DT"]] == [
        2**53 + 1,
        90_000,
        "01:00:00",
        "2025-01-31",
        "2025-01-31T06:30:00Z",
    ]


@pytest.mark.parametrize(
    ("name", "variant", "status"),
    [
        ("temperature", ua.Variant(50.0, T.Float), "BadNotWritable"),
        ("pid.KP", ua.Variant("x"), "BadNotWritable"),
        ("setpoint/EURange", ua.Variant(1.0), "BadNotWritable"),
        ("setpoint", ua.Variant(50.0, T.Double), "BadTypeMismatch"),
        ("setpoint", ua.Variant([50.0], T.Float), "BadTypeMismatch"),
        ("setpoint", ua.Variant(), "BadTypeMismatch"),
        ("setpoint", ua.Variant(95.5, T.Float), "BadOutOfRange"),
        ("setpoint", ua.Variant(float("nan"), T.Float), "BadOutOfRange"),
        ("nothing", ua.Variant(1.0), "BadNodeIdUnknown"),
    ],
)
async def test_a_wrong_write_is_refused(plant, name, variant, status):
    async with plant.opcua() as client:
        with pytest.raises(getattr(ua.uaerrors, status)):
            await client.get_node(f"ns=2;s={name}").write_value(ua.DataValue(variant))
    assert plant.value("setpoint") == 75


async def test_a_subscriber_sees_a_value_go_bad_and_come_back_unchanged(run):
    gateway = run("variables: {d: {type: INT, init: 1, writable: true}, q: {type: INT, from: 10 / d}}")
    changes = Changes()
    async with gateway.opcua() as client:
        node = client.get_node("ns=2;s=q")
        await (await client.create_subscription(20, changes)).subscribe_data_change(node)
        for count, divisor in enumerate([1, 0, 1], 1):
            gateway.set("d", divisor)
            await asyncio.to_thread(wait_for, lambda count=count: len(changes.of("q")) == count)
    assert [value for value, _ in changes.of("q")] == [10, None, 10]
    assert changes.levels("q") == ["good", "bad", "good"]


@pytest.mark.parametrize("sampling", [-1, 0, 150])
async def test_the_last_of_a_burst_of_changes_reaches_a_subscriber(run, sampling):
    gateway = run("variables: {x: {type: INT, writable: true}}")
    changes = Changes()
    async with gateway.opcua() as client:
        subscription = await client.create_subscription(10, changes)
        await subscription.subscribe_data_change(client.get_node("ns=2;s=x"), sampling_interval=sampling)
        for last in [5, 10, 15]:
            for value in range(last - 4, last + 1):
                gateway.set("x", value)
            await asyncio.to_thread(wait_for, lambda last=last: last in [value for value, _ in changes.of("x")])
