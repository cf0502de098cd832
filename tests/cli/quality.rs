//! Quality through the graph. In a trace, `!` marks a bad value and `?` an uncertain one.

use crate::harness::{Project, block};

fn wire(input_type: &str, result_type: &str, wire: &str) -> Project {
    let inputs = format!("a: {{type: {input_type}}}, b: {{type: {input_type}}}");
    Project::new(&format!("variables: {{{inputs}, y: {{type: {result_type}, from: {wire:?}}}}}"))
}

#[test]
fn a_result_has_the_worst_quality_and_holds_while_bad() {
    assert_eq!(wire("INT", "INT", "a + b").trace("a,b 1,1 uncertain,2 1,bad 5, 5,5", "y"), "2 3? 3! 3! 10");
}

#[test]
fn a_fault_in_a_wire_holds_the_result_and_the_scan_goes_on() {
    assert_eq!(wire("INT", "INT", "10 / a").trace("a 5 0 2", "y"), "2 2! 5");
    assert_eq!(wire("REAL", "REAL", "SQRT(a)").trace("a 4 -1 nan 9", "y"), "2 2! 2! 3");
    assert_eq!(wire("REAL", "BOOL", "a * a > 1").trace("a 2 1e30 0", "y"), "1 1! 0");
    assert_eq!(wire("INT", "INT", "MUX(a, 7, 8)").trace("a 1 2 -1 0", "y"), "8 8! 8! 7");
}

#[test]
fn a_good_false_decides_an_and_and_a_good_true_an_or() {
    assert_eq!(wire("BOOL", "BOOL", "a AND b").trace("a,b 1,1 bad,1 ,0 0,1 bad,1", "y"), "1 1! 0 0 0!");
    assert_eq!(wire("BOOL", "BOOL", "a OR b").trace("a,b 0,0 bad,0 ,1", "y"), "0 0! 1");
}

#[test]
fn is_good_and_sel_fail_over() {
    assert_eq!(wire("INT", "INT", "SEL(IS_GOOD(a), b, a)").trace("a,b 1,2 bad,2 ,bad 3,", "y"), "1 2 2! 3");
    assert_eq!(wire("INT", "INT", "SEL(b = 0, 10 / b, -1)").trace("b 5 0", "y"), "2 -1");
}

#[test]
fn prev_passes_quality_on() {
    assert_eq!(wire("INT", "INT", "PREV(a)").trace("a 1 bad 3 4", "y"), "0 1 1! 3");
}

#[test]
fn quality_does_not_latch_round_a_loop() {
    assert_eq!(wire("INT", "INT", "PREV(y) + a").trace("a 1 bad bad 1 1", "y"), "1 1! 1! 2 3");
    assert_eq!(wire("INT", "INT", "PREV(y) + 10 / a").trace("a 10 0 0 0 10 10", "y"), "1 1! 1! 1! 1! 2");
    // The sensor stays bad, but is no longer chosen.
    assert_eq!(wire("INT", "INT", "PREV(y) + SEL(b = 1, a, 1)").trace("a,b 1,0 bad,0 ,1 ,1 ,1", "y"), "1 1! 1! 2 3");
}

#[test]
fn a_controller_holds_while_its_loop_is_bad() {
    let config = "
variables: {load: {type: REAL}, level: {type: REAL, from: pid.XOUT * 0.0 + load}}
blocks: {pid: {type: PID, inputs: {AUTO: true, PV: PREV(level), SP: 1, KP: 1, TR: 0.01}}}";
    assert_eq!(Project::new(config).trace("load 0 bad bad bad bad 0 0", "pid.XOUT"), "2 3 3! 3! 3! 4 5");
}

#[test]
fn the_first_good_value_is_not_an_edge() {
    assert_eq!(block("R_TRIG", "CLK:BOOL", "").trace("CLK bad 1 0 1", "b.Q"), "0! 0 0 1");
    assert_eq!(block("F_TRIG", "CLK:BOOL", "").trace("CLK 1 bad 0 1 0", "b.Q"), "0 0! 0 0 1");
    assert_eq!(block("CTU", "CU:BOOL", "").trace("CU 0 bad 1 0 1", "b.CV"), "0 0! 0 0 1");
    assert_eq!(block("TP", "IN:BOOL", "PT: 1s").trace("IN bad 1 0 1", "b.Q"), "0! 0 0 1");
}

#[test]
fn a_timer_stands_still_while_its_input_is_bad() {
    assert_eq!(block("TON", "IN:BOOL", "PT: 1s").trace("IN 1 1 bad bad 1 1", "b.ET"), "0 10 10! 10! 10 20");
}

#[test]
fn a_good_reset_acts_while_another_input_is_bad() {
    assert_eq!(block("CTU", "CU:BOOL R:BOOL", "").trace("CU,R 1,0 bad,0 ,1 1,0", "b.CV"), "1 1! 0 0");
    assert_eq!(block("RS", "S:BOOL R1:BOOL", "").trace("S,R1 1,0 bad,0 ,1 ,0", "b.Q1"), "1 1! 0 0!");
    assert_eq!(block("SR", "S1:BOOL R:BOOL", "").trace("S1,R 1,0 bad,0 ,1 0,0", "b.Q1"), "1 1! 0! 0");
}

#[test]
fn a_controller_in_manual_ignores_a_bad_sensor() {
    let pid = block("PID", "AUTO:BOOL PV:REAL", "SP: 1, KP: 1, X0: 5");
    assert_eq!(pid.trace("AUTO,PV 1,0 1,bad 0, 1, 1,0", "b.XOUT"), "1 1! 5 5! 1");
}

#[test]
fn infinity_is_not_taken_into_a_blocks_state() {
    assert_eq!(block("PID", "KP:REAL", "AUTO: true, SP: 1000").trace("KP 1 3e38 2", "b.XOUT"), "1000 1000! 2000");
}

#[test]
fn a_bad_en_holds_the_block() {
    assert_eq!(
        block("TON", "EN:BOOL", "IN: true, PT: 1s").trace("EN 1 1 bad bad 1 uncertain 0", "b.ET"),
        "0 10 10! 10! 10 20? 20"
    );
}
