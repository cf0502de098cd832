//! Expressions, types, order and PREV.

use serde_json::json;

use crate::harness::{Project, assert_contains, block, evaluate};

#[test]
fn a_literal_takes_the_type_of_its_place() {
    assert_eq!(evaluate("REAL", "2"), json!(2.0));
    assert_eq!(evaluate("LREAL", "0.1 * DINT#3"), json!(0.1_f64 * 3.0));
    assert_eq!(evaluate("BYTE", "NOT 16#0F"), json!(240));
    assert_eq!(evaluate("DINT", "INT#1 + 100_000"), json!(100_001));
    assert_eq!(evaluate("ULINT", "18446744073709551615"), json!(u64::MAX));
    assert_eq!(evaluate("TIME", "1m30s + 2 * T#5s"), json!(100_000));
    assert_eq!(evaluate("SINT", "TRUNC(1000.5)"), json!(127));
}

#[test]
fn integer_arithmetic_wraps() {
    assert_eq!(evaluate("INT", "INT#32767 + 1"), json!(-32768));
    assert_eq!(evaluate("INT", "INT#-32768 / -1"), json!(-32768));
    assert_eq!(evaluate("USINT", "USINT#0 - 1"), json!(255));
}

#[test]
fn integer_division_into_a_real_gets_a_warning() {
    assert_eq!(evaluate("REAL", "5 / 2"), json!(2.0));
    let warnings = |wire: &str| {
        Project::new(&format!("variables: {{x: {{type: REAL, from: {wire}}}}}")).run("validate -c plant.yaml").stderr
    };
    assert_contains(&warnings("1.5 * (5 / 2)"), &["warning: integer division"]);
    assert_eq!(warnings("4 / 2 + 5.0 / 2"), "");
}

#[test]
fn a_change_crosses_the_graph_in_one_scan_whatever_the_order_in_the_file() {
    let config = "
variables: {last: {type: INT, from: Second.out + 1}, x: {type: INT}}
blocks:
  second: {type: mul, inputs: {in1: first.OUT, in2: 2, in3: 5}}
  first: {type: ADD, inputs: {IN1: X, IN2: 1}}";
    assert_eq!(Project::new(config).trace("x 0 1 2", "last"), "11 21 31");
}

#[test]
fn prev_is_the_value_that_the_last_scan_ended_with() {
    let plant =
        |wire: &str| Project::new(&format!("variables: {{x: {{type: INT, init: 7}}, y: {{type: INT, from: {wire}}}}}"));
    assert_eq!(plant("PREV(x)").trace("x 1 2 3", "y"), "7 1 2");
    assert_eq!(plant("PREV(PREV(x))").trace("x 1 2 3", "y"), "7 7 1");
    assert_eq!(plant("PREV(x * 2) + x").trace("x 1 2 3", "y"), "15 4 7");
    assert_eq!(plant("PREV(y) + x").trace("x 1 2 3", "y"), "1 3 6");
}

#[test]
fn a_function_in_a_loop_finds_its_type() {
    assert_eq!(block("ADD", "IN1:REAL", "IN2: PREV(b.OUT)").trace("IN1 0.5 0.25", "b.OUT"), "0.5 0.75");
    assert_eq!(block("ADD", "IN1:TIME", "IN2: PREV(b.OUT)").trace("IN1 5 6", "b.OUT"), "5 11");
}

#[test]
fn an_input_pin_shows_what_the_scan_used_and_can_be_read_without_a_loop() {
    let config = "
variables: {x: {type: INT}, n: {type: INT, from: PREV(n) + 1}}
blocks:
  a: {type: CTU, inputs: {CU: b.Q, PV: PREV(n)}}
  b: {type: CTU, inputs: {PV: a.PV + x}}";
    assert_eq!(Project::new(config).trace("x 10 10 10", "a.PV"), "0 1 2");
    assert_eq!(Project::new(config).trace("x 10 10 10", "b.PV"), "10 11 12");
}

#[test]
fn a_long_chain_compiles_without_recursion() {
    let links: String = (0..20_000).map(|i| format!("  v{i}: {{type: DINT, from: v{} + 1}}\n", i + 1)).collect();
    let project = Project::new(&format!("modbus: false\nvariables:\n{links}  v20000: {{type: DINT}}"));
    assert_eq!(project.sim("--scans 1 --watch v0"), [json!({"v0": 20_000})]);
}

#[test]
fn yaml_scalars_mean_what_they_look_like() {
    let config = "
variables:
  ON: &shared {type: INT, init: 010}
  N: {<<: *shared, init: 0x10}
  y: {type: INT, from: ON + N}
  e:
    type: INT
    init: ${FROM_THE_TEST}
  s: {type: STRING, from: {text: '$${A} ${NOT_SET_ANYWHERE:-b}'}}";
    assert_eq!(Project::new(config).sim("--scans 1 --watch y,e,s"), [json!({"y": 26, "e": 42, "s": "${A} b"})]);
}
