//! Calls, in-outs, and the order of code among wires.

use serde_json::json;

use crate::code::program;
use crate::code_quality::with_device;
use crate::harness::{Project, assert_contains};

fn last(project: &Project, scans: usize, names: &str) -> Vec<serde_json::Value> {
    let row = project.sim(&format!("--scans {scans} --last --watch {names}")).remove(0);
    names.split(',').map(|name| row[name].clone()).collect()
}

#[test]
fn an_instance_picked_from_an_array_is_itself() {
    let config = "channels: {0: {simulated: true, from: 0}, 1: {simulated: true, from: 1}}
blocks: {p: {type: P}, c0: {type: CNT_FUD, inputs: {CHANNEL: 0, MODE: 1}}, c1: {type: CNT_FUD, inputs: {CHANNEL: 1, MODE: 1}}}";
    let code = "PROGRAM P VAR i : USINT; pw : ARRAY[0..1] OF PTO_PWM; END_VAR
        FOR i := 0 TO 1 DO pw[i](ENABLE := TRUE, APPEND := TRUE, TB_IDX := 1, CT := 4, PT := 2, CHANNEL := i); END_FOR; END_PROGRAM";
    assert_eq!(last(&Project::new(config).with("blocks/a.st", code), 5, "c0.CV,c1.CV"), [10, 10]);
    let composites = "PROGRAM main VAR_EXTERNAL x : INT; END_VAR VAR i : INT; d : ARRAY[1..2] OF DEBOUNCE; END_VAR
        FOR i := 1 TO 2 DO d[i](IN := x >= i, PT := T#10ms); END_FOR; END_PROGRAM";
    assert_eq!(program(composites).traces("x 1 1 2 2", "p.d[1].Q p.d[2].Q"), ["0 1 1 1", "0 0 0 1"]);
}

const IN_OUTS: &str = "
FUNCTION adv : INT VAR_IN_OUT cell, idx : INT; END_VAR cell := cell + 100; idx := idx + 1; END_FUNCTION
FUNCTION inc : INT VAR_IN_OUT n : INT; END_VAR n := n + 1; inc := n; END_FUNCTION
FUNCTION peek : INT VAR_IN_OUT n : INT; END_VAR peek := n; END_FUNCTION
FUNCTION_BLOCK BUMP VAR_IN_OUT acc : INT; END_VAR acc := acc + 1; END_FUNCTION_BLOCK";

#[test]
fn an_element_passed_as_an_in_out_is_that_element() {
    let plant = |body: &str| {
        let code = format!(
            "{IN_OUTS} FUNCTION_BLOCK P VAR_IN_OUT tags : ARRAY[0..1] OF INT; END_VAR VAR CONSTANT K : ARRAY[0..1] OF INT := [1, 2]; END_VAR
             VAR_TEMP c0 : ARRAY[0..1] OF INT := [10, 20]; i : INT; END_VAR VAR_OUTPUT c : ARRAY[0..1] OF INT; first : INT; END_VAR
             {body} END_FUNCTION_BLOCK"
        );
        with_device(
            "arr: {at: 'ir:10', type: 'ARRAY[0..1] OF INT'}",
            "blocks: {p: {type: P, inputs: {tags: io.arr}}}",
            &code,
        )
    };
    assert_eq!(last(&plant("c := c0; adv(c[i], i);"), 3, "p.c"), [json!([110, 20])]);
    assert_eq!(plant("first := peek(tags[i]);").traces("io.t 0 0", "io.arr[0] p.first"), ["0! 0!", "0! 0!"]);
    plant("inc(K[i]);").assert_refused(&["`K[i]` cannot be written: it is a constant", "inc writes its in-out `n`"]);
    plant("inc(tags[i]);").assert_refused(&["`io.arr` cannot be written", "one writer"]);
}

#[test]
fn an_in_out_pin_can_be_read_back() {
    let main = "PROGRAM main VAR total : INT := 10; b : BUMP; END_VAR b(acc := total); total := b.acc; END_PROGRAM";
    assert_eq!(program(&format!("{IN_OUTS} {main}")).trace("x 0 0 0", "p.total"), "11 12 13");
}

#[test]
fn an_in_out_takes_a_string_of_any_size() {
    let code = "FUNCTION twice VAR_IN_OUT s : STRING[4]; END_VAR s := CONCAT(s, s); END_FUNCTION
        PROGRAM main VAR long : STRING[900] := 'abc'; short : STRING[2] := 'z'; i, n : INT; END_VAR
        FOR i := 1 TO 8 DO twice(long); twice(short); END_FOR; n := LEN(long); END_PROGRAM";
    assert_eq!(last(&program(code), 1, "p.n,p.short"), [json!(768), json!("zz")]);
}

#[test]
fn prev_of_an_in_out_pin_is_prev_of_its_variable() {
    let config = "variables:
  y: {type: INT, from: PREV(p.acc)}
  arr: {type: 'ARRAY[0..2] OF INT', init: [1, 2, 3]}
  z: {type: 'ARRAY[0..2] OF INT', from: PREV(arr)}
  now: {type: INT, from: p.acc}
blocks: {p: {type: BUMP, inputs: {acc: 'arr[1]'}}}";
    assert_eq!(
        last(&Project::new(config).with("blocks/a.st", IN_OUTS), 2, "y,z,now"),
        [json!(3), json!([1, 3, 3]), json!(4)]
    );
}

#[test]
fn what_a_function_reads_orders_its_wire() {
    let config = "variables:
  x: {type: INT}
  late: {type: INT, from: get_h()}
  before: {type: INT, from: PREV(get_h())}
  torn: {type: INT, from: get_g(1)}
  h: {type: INT, from: x * 2 + 1 + 1 + 1}
blocks: {p: {type: P}}";
    let code = "VAR_GLOBAL g : INT; END_VAR
FUNCTION get_h : INT VAR_EXTERNAL h : INT; END_VAR get_h := h; END_FUNCTION
FUNCTION get_g : INT VAR_INPUT k : INT; END_VAR get_g := g; END_FUNCTION
PROGRAM P g := 999; g := g + 1; g := g + 1; g := 5; END_PROGRAM";
    assert_eq!(
        Project::new(config).with("blocks/a.st", code).traces("x 1 2", "late before torn"),
        ["5 7", "0 5", "5 5"]
    );
}

#[test]
fn code_that_only_reads_a_global_follows_its_writers_wherever_it_stands() {
    let code = "VAR_GLOBAL g : INT; END_VAR PROGRAM reader VAR y : INT; END_VAR y := g; END_PROGRAM
        PROGRAM one VAR_EXTERNAL x : INT; END_VAR g := x; END_PROGRAM PROGRAM two g := g * 10; END_PROGRAM";
    let config = "variables: {x: {type: INT}}\nblocks: {r: {type: reader}, a: {type: one}, b: {type: two}}";
    assert_eq!(Project::new(config).with("blocks/a.st", code).trace("x 1 2", "r.y"), "10 20");
}

#[test]
fn a_global_is_not_lost_in_a_composite_that_code_calls() {
    let code = "VAR_GLOBAL most : INT := 42; END_VAR FUNCTION_BLOCK R VAR_OUTPUT o : INT; END_VAR o := most; END_FUNCTION_BLOCK
        PROGRAM main VAR c : C; END_VAR c(); END_PROGRAM";
    let plant = program(code).with("blocks/c.yaml", "outputs: {o: {type: INT, from: r.o}}\nblocks: {r: {type: R}}");
    plant.assert_refused(&["externals are out of reach", "through a pin"]);
}

#[test]
fn nothing_runs_inside_a_disabled_composite() {
    let plant = Project::new("variables: {n: {type: INT}}\nblocks: {c: {type: C, inputs: {EN: n <> 0, n: n}}}")
        .with("blocks/c.yaml", "inputs: {n: {type: INT}}\noutputs: {o: {type: INT, from: r.OUT}}\nblocks: {r: {type: MAX, inputs: {IN1: per(n), IN2: 1}}}")
        .with("blocks/a.st", "FUNCTION per : INT VAR_INPUT n : INT; END_VAR per := 100 / n; END_FUNCTION");
    assert_eq!(plant.trace("n 5 0 4", "c.o"), "20 20 25");
}

#[test]
fn mod_zero_is_zero_and_a_failed_call_clears_its_eno() {
    let code = "PROGRAM main VAR_EXTERNAL x : INT; END_VAR VAR m, q, c : INT; ok, chosen : BOOL; END_VAR
        m := 7 MOD x; q := DIV(EN := TRUE, IN1 := 8, IN2 := x, ENO => ok); c := MUX(K := x, IN0 := 5, IN1 := 6, ENO => chosen); END_PROGRAM";
    assert_eq!(
        program(code).traces("x 2 0 4", "p.m p.q p.ok p.c p.chosen"),
        ["1 0 3", "4 4 2", "1 0 1", "0 5 5", "0 1 0"]
    );
}

#[test]
fn operands_go_from_the_left_and_the_largest_integers_count() {
    let code = format!(
        "{IN_OUTS} FUNCTION TWICE : INT VAR_INPUT n : INT := 3; END_VAR n := n * 2; TWICE := n; END_FUNCTION
PROGRAM P VAR_OUTPUT sum, turns, arm : INT; q : BOOL; END_VAR VAR n : INT; u : ULINT; ok : BOOL; END_VAR
n := 1; sum := n + inc(n);
turns := 0; FOR u := 0 TO 16#FFFFFFFFFFFFFFFF DO turns := 1; EXIT; END_FOR;
u := 7; CASE u OF 1..16#FFFFFFFFFFFFFFFF: arm := 1; ELSE arm := 2; END_CASE;
ok := FALSE; q := MOVE(EN := TRUE, IN := ok, ENO => ok);
END_PROGRAM"
    );
    let plant = Project::new("blocks: {p: {type: P}, f: {type: TWICE}}").with("blocks/a.st", code);
    assert_eq!(
        last(&plant, 2, "p.sum,p.turns,p.arm,p.q,f.OUT"),
        [json!(3), json!(1), json!(1), json!(false), json!(6)]
    );
}

#[test]
fn instances_side_by_side_keep_their_own_values_and_qualities() {
    let blocks: String = (0..150).map(|i| format!("  b{i}: {{type: part, inputs: {{d: x - {i}}}}}\n")).collect();
    let code = "FUNCTION_BLOCK part VAR_INPUT d : INT; END_VAR VAR_OUTPUT y : BOOL; n : INT; END_VAR n := n + d; y := 1.0 / d > 0.5; END_FUNCTION_BLOCK";
    let plant = Project::new(&format!("variables: {{x: {{type: INT}}}}\nblocks:\n{blocks}")).with("blocks/a.st", code);
    assert_eq!(
        plant.traces("x 100 101 bad 100", "b0.n b100.y b149.n"),
        ["100 201 201! 301", "1! 1 1! 1!", "-49 -97 -97! -146"]
    );
}

#[test]
fn a_constant_cycle_in_code_gets_the_warning_too() {
    let warnings = |cycle: &str| {
        let code = format!(
            "PROGRAM main VAR sum : INTEGRAL; END_VAR sum(RUN := TRUE, XIN := 1.0, CYCLE := {cycle}); END_PROGRAM"
        );
        program(&code).run("validate -c plant.yaml").stderr
    };
    assert_contains(&warnings("T#100ms"), &["CYCLE differs from the task's period", "main.st:1"]);
    assert_eq!(warnings("T#10ms"), "");
}

#[test]
fn the_ir_prints_as_text() {
    let plant = Project::new(include_str!("../fixtures/ir/plant.yaml"))
        .with("blocks/code.st", include_str!("../fixtures/ir/blocks/code.st"));
    assert_eq!(plant.stdout("graph -c plant.yaml --format ir"), include_str!("../fixtures/ir/plant.ir"));
}
