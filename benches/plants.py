"""The plants that are measured."""

from pathlib import Path

LOOP = (Path(__file__).parent / "loop.yaml").read_text()
CODE = (Path(__file__).parent / "loop.st").read_text()
BAD = "  zero: {type: REAL, writable: true}\n  unrelated: {type: REAL, from: 1.0 / zero}\n"


def wired_loops(count: int, variables: str = "") -> str:
    own, blocks = LOOP.split("variables:\n")[1].split("blocks:\n")
    own, blocks = (
        "".join(part.replace("@start", str(i % 100)).replace("@", str(i)) for i in range(count))
        for part in (own, blocks)
    )
    return f"variables:\n{variables}{own}blocks:\n{blocks}"


def coded_loops(count: int, variables: str = "") -> str:
    own = "  sp@: {type: REAL, init: 50.0, writable: true}\n  run@: {type: BOOL, init: true, writable: true}\n"
    blocks = (
        f"  l{i}: {{type: CONTROL_LOOP, inputs: {{sp: sp{i}, run: run{i}, start: {i % 100}}}}}\n" for i in range(count)
    )
    own = "".join(own.replace("@", str(i)) for i in range(count))
    return f"variables:\n{variables}{own}blocks:\n{''.join(blocks)}"


def served_loops(cycle: str) -> str:
    """A hundred loops, and 125 registers that each hold their own address."""
    registers = "".join(f"  r{n}: {{type: INT, init: {n}, writable: true}}\n" for n in range(125))
    places = ", ".join(f"r{n}: 'hr:{n}'" for n in range(125))
    return wired_loops(100, registers) + f"cycle: {cycle}\nmodbus: {{map: {{{places}}}}}\n"


def counters(count: int, cycle: str) -> str:
    variables = "".join(f"  v{n}: {{type: DINT, from: PREV(v{n}) + 1}}\n" for n in range(count))
    return f"cycle: {cycle}\nmodbus: false\nvariables:\n{variables}"


def devices(count: int, first_port: int) -> str:
    tags = ", ".join(f"t{n}: {{at: 'hr:{n}', type: INT}}" for n in range(100))
    entry = "  d{}: {{protocol: modbus_tcp, host: 127.0.0.1, port: {}, poll: 100ms, tags: {{{}}}}}\n"
    return "devices:\n" + "".join(entry.format(n, first_port + n, tags) for n in range(count))
