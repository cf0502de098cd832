//! Sequential function charts.

use crate::code::program;
use crate::code_quality::{statements, with_device};
use crate::harness::Project;

fn chart(text: &str) -> Project {
    program(&format!(
        "PROGRAM main VAR_EXTERNAL x : INT; END_VAR VAR n, s, p, l, d : BOOL; runs : INT; END_VAR\n{text}\nEND_PROGRAM"
    ))
}

#[test]
fn each_qualifier_has_its_timing() {
    let text = "
INITIAL_STEP idle: END_STEP
TRANSITION FROM idle TO work := x = 1; END_TRANSITION
STEP work: n(N); s(S); p(P); l(L, T#20ms); d(D, T#20ms); count(); END_STEP
TRANSITION FROM work TO rest := x = 2; END_TRANSITION
STEP rest: END_STEP
TRANSITION FROM rest TO clear := x = 3; END_TRANSITION
STEP clear: s(R); n(N); n(R); END_STEP
ACTION count: runs := runs + 1; END_ACTION";
    for (name, expected) in [
        ("p.n", "0 1 1 1 1 0 0"),
        ("p.s", "0 1 1 1 1 1 0"),
        ("p.p", "0 1 0 0 0 0 0"),
        ("p.l", "0 1 1 0 0 0 0"),
        ("p.d", "0 0 0 1 1 0 0"),
        ("p.runs", "0 1 2 3 4 4 4"),
        ("p.work.T", "0 0 10 20 30 40 40"),
    ] {
        assert_eq!(chart(text).trace("x 0 1 1 1 1 2 3", name), expected, "{name}");
    }
}

#[test]
fn one_alternative_is_taken_and_parallel_branches_wait_for_each_other() {
    let text = "
INITIAL_STEP start: END_STEP
TRANSITION FROM start TO other := x >= 1; END_TRANSITION
TRANSITION fork (PRIORITY := 1) FROM start TO (left, right) := x = 1; END_TRANSITION
STEP other: END_STEP STEP left: END_STEP STEP right: END_STEP STEP left_done: END_STEP
TRANSITION FROM left TO left_done := x = 2; END_TRANSITION
TRANSITION FROM (left_done, right) TO start := TRUE; END_TRANSITION";
    for (step, expected) in
        [("start", "1 0 0 0 1 0"), ("right", "0 1 1 1 0 0"), ("left_done", "0 0 0 1 0 0"), ("other", "0 0 0 0 0 1")]
    {
        assert_eq!(chart(text).trace("x 0 1 1 2 2 2", &format!("p.{step}.X")), expected, "{step}");
    }
}

#[test]
fn a_step_that_leads_to_itself_starts_afresh_and_the_initial_one_acts() {
    let text = "INITIAL_STEP only: count(P); END_STEP TRANSITION FROM only TO only := only.T >= T#20ms; END_TRANSITION ACTION count: runs := runs + 1; END_ACTION";
    assert_eq!(chart(text).trace("x 0 0 0 0 0", "p.runs"), "1 1 2 2 3");
}

#[test]
fn mistakes_in_a_chart_are_named() {
    chart("STEP a: cuont(N); END_STEP TRANSITION FROM a TO b := TRUE; END_TRANSITION ACTION count: END_ACTION")
        .assert_refused(&["no INITIAL_STEP", "unknown step `b`", "did you mean `count`?"]);
    chart("INITIAL_STEP a: n(SX, T#1s); END_STEP").assert_refused(&["N, S, R, P, L and D"]);
}

#[test]
fn the_stored_timed_and_edge_qualifiers_have_their_timing() {
    let text = "
INITIAL_STEP idle: END_STEP
TRANSITION FROM idle TO work := x = 1; END_TRANSITION
STEP work: n(SD, T#40ms); s(DS, T#10ms); d(DS, T#40ms); l(SL, T#40ms); p(P0); count(P1); END_STEP
TRANSITION FROM work TO rest := x = 2; END_TRANSITION
STEP rest: END_STEP
TRANSITION FROM rest TO clear := x = 3; END_TRANSITION
STEP clear: n(R); s(R); l(R); END_STEP
ACTION count: runs := runs + 1; END_ACTION";
    let expected = [
        "0 0 0 0 0 1 1 0",
        "0 0 1 1 1 1 1 0",
        "0 0 0 0 0 0 0 0",
        "0 1 1 1 1 0 0 0",
        "0 0 0 1 0 0 0 0",
        "0 1 1 1 1 1 1 1",
    ];
    assert_eq!(chart(text).traces("x 0 1 1 2 2 2 2 3", "p.n p.s p.d p.l p.p p.runs"), expected);
}

#[test]
fn every_condition_sees_the_steps_as_the_scan_found_them() {
    let text = "
INITIAL_STEP idle: END_STEP
TRANSITION FROM idle TO (a_waits, b_waits) := TRUE; END_TRANSITION
STEP a_waits: END_STEP STEP b_waits: END_STEP STEP a_moves: END_STEP STEP b_moves: END_STEP
TRANSITION FROM a_waits TO a_moves := b_waits.X; END_TRANSITION
TRANSITION FROM b_waits TO b_moves := a_waits.X; END_TRANSITION";
    assert_eq!(chart(text).traces("x 0 0", "p.a_moves.X p.b_moves.X"), ["0 1", "0 1"]);
}

#[test]
fn a_transition_does_not_fire_on_an_unread_sensor() {
    let code = "FUNCTION_BLOCK TOP_UP VAR_INPUT level : INT; END_VAR VAR_OUTPUT valve : BOOL; END_VAR
INITIAL_STEP idle: END_STEP STEP filling: valve(N); END_STEP
TRANSITION FROM idle TO filling := level < 10; END_TRANSITION
TRANSITION FROM filling TO idle := level > 90; END_TRANSITION END_FUNCTION_BLOCK";
    for quality in ["block", "statement"] {
        let rest =
            format!("options: {{code_quality: {quality}}}\nblocks: {{seq: {{type: TOP_UP, inputs: {{level: io.t}}}}}}");
        let plant = with_device("inlet: {at: 'co:0', from: seq.valve, safe: false}", &rest, code);
        assert_eq!(plant.trace("io.t bad bad 80 5 bad 50", "io.inlet"), "0! 0! 0 1 0! 1");
    }
}

#[test]
fn a_steps_time_stands_still_while_its_valve_is_bad_and_a_sibling_still_fires() {
    let text = "
INITIAL_STEP purging: valve(N); fan(N); END_STEP STEP done: fan(N); END_STEP STEP tripped: fan(N); END_STEP STEP stopped: END_STEP
TRANSITION FROM purging TO tripped := a < 1; END_TRANSITION
TRANSITION FROM purging TO done := purging.T >= T#30ms; END_TRANSITION
TRANSITION FROM purging TO stopped := stop; END_TRANSITION";
    let plant = statements("valve, fan : BOOL;", text);
    let expected = ["1 1 1! 1! 1! 1 0", "1 1 1 1 1 1 1", "0 10 20 20 20 20 30"];
    assert_eq!(plant.traces("a,stop 5,0 5,0 bad,0 ,0 ,0 5,0 5,0", "p.valve p.fan p.purging.T"), expected);
    assert_eq!(plant.traces("a,stop 5,0 bad,0 ,1", "p.valve p.stopped.X"), ["1 1! 0", "0 0 1"]);
}

/// A step that ends after 30 ms, with these `associations` and the action `work`.
fn timed(associations: &str, work: &str) -> Project {
    let text = format!(
        "INITIAL_STEP dosing: {associations} END_STEP STEP done: END_STEP ACTION work: {work} END_ACTION
TRANSITION FROM dosing TO done := dosing.T >= T#30ms; END_TRANSITION"
    );
    statements("valve : BOOL; sample : INT; r : REAL; END_VAR VAR_OUTPUT speed : INT;", &text)
}

#[test]
fn a_valve_does_not_stay_open_while_another_action_stops_the_steps_time() {
    let traces = timed("valve(N); work(N);", "speed := a;").traces("a 1 1 bad bad 1 1 1", "p.valve p.dosing.T");
    assert_eq!(traces, ["1 1 1! 1! 1 0 0", "0 10 20 20 20 30 30"]);
}

#[test]
fn a_steps_time_runs_on_past_what_moves_no_valve() {
    for work in ["sample := a;", "r := 0.0 / r;"] {
        assert_eq!(timed("valve(N); work(N);", work).trace("a bad bad bad bad", "p.valve"), "1 1 1 0", "{work}");
    }
}

#[test]
fn an_action_that_waits_for_the_steps_time_does_not_stop_it() {
    let text = "INITIAL_STEP first: work(N); END_STEP STEP second: work(D, T#20ms); END_STEP
ACTION work: speed := a; END_ACTION TRANSITION FROM first TO second := stop; END_TRANSITION";
    let trace = statements("END_VAR VAR_OUTPUT speed : INT;", text).trace("a,stop bad,0 ,1 7,1 7,1 7,1", "p.speed");
    assert_eq!(trace, "0! 0! 0! 7 7");
}

#[test]
fn a_delay_that_is_given_twice_is_named_as_the_user_wrote_it() {
    chart("INITIAL_STEP a: n(SD, T#1s); n(SD, T#2s); END_STEP").assert_refused(&["the step `a` names `n` twice"]);
}
