//! What bad values do in and around code. In a trace, `!` marks a bad value and `?` an uncertain one.

use crate::harness::{Project, assert_contains};

/// A plant whose device `io` has the input `t` and the `outputs`.
pub fn with_device(outputs: &str, rest: &str, code: &str) -> Project {
    let device = format!(
        "devices: {{io: {{protocol: modbus_tcp, host: 127.0.0.1, tags: {{t: {{at: 'ir:0', type: INT}}, {outputs}}}}}}}"
    );
    Project::new(&format!("{device}\n{rest}")).with("blocks/code.st", code)
}

/// One block `p` with the inputs `a`, `b` and `stop`, under `code_quality: statement`.
pub fn statements(variables: &str, body: &str) -> Project {
    let config = "options: {code_quality: statement}
variables: {a: {type: INT}, b: {type: INT}, stop: {type: BOOL}}
blocks: {p: {type: main, inputs: {a: a, b: b, stop: stop}}}";
    let code =
        format!("PROGRAM main VAR_INPUT a, b : INT; stop : BOOL; END_VAR VAR {variables} END_VAR\n{body}\nEND_PROGRAM");
    Project::new(config).with("blocks/code.st", code)
}

#[test]
fn an_undecided_branch_and_its_else_are_marked_and_a_stop_gets_through() {
    let plant = statements(
        "pump, idle, other : BOOL;",
        "IF a < 5 THEN pump := TRUE; ELSIF stop THEN pump := FALSE; ELSE idle := TRUE; END_IF; other := b > 0;",
    );
    assert_eq!(
        plant.traces("a,b,stop 1,1,0 bad,1,0 ,1,1 ,1,0 9,1,0", "p.pump p.idle p.other"),
        ["1 1! 0 0! 0", "0 0! 0! 0! 1", "1 1 1 1 1"]
    );
}

#[test]
fn a_statement_does_not_trip_over_its_own_marks() {
    assert_eq!(
        statements("top : INT;", "IF a > top THEN top := a; END_IF;").trace("a 3 bad bad 2 5", "p.top"),
        "3 3! 3! 3 5"
    );
    let machine = "CASE state OF 0: n := n + 1; IF a > 5 THEN state := 1; END_IF; IF stop AND state = 0 THEN state := 2; END_IF; END_CASE;";
    assert_eq!(
        statements("state, n : INT;", machine).traces("a,stop 1,0 bad,0 ,0 ,1 ,0", "p.n p.state"),
        ["1 2 3 4 4", "0 0! 0! 2 2"]
    );
}

#[test]
fn a_mark_counts_after_its_statement_and_goes_when_that_is_not_reached() {
    let plant = statements("y, z : INT;", "IF NOT stop THEN IF a > 5 THEN y := 1; END_IF; z := y; END_IF;");
    assert_eq!(plant.traces("a,stop 9,0 bad,0 ,1", "p.y p.z"), ["1 1! 1", "1 1! 1!"]);
}

#[test]
fn a_sample_of_a_bad_value_stays_bad_and_a_total_recovers() {
    let sample =
        |guard| statements("done : BOOL; s : INT;", &format!("IF NOT done {guard} THEN s := a; done := TRUE; END_IF;"));
    assert_eq!(sample("").trace("a bad 4 5 6 7 8", "p.s"), "0! 0! 0! 0! 0! 0!");
    assert_eq!(sample("AND IS_GOOD(a)").trace("a bad 4 5", "p.s"), "0 4 4");
    assert_eq!(
        statements("t : INT;", "IF b > 0 THEN t := t + a; END_IF;").trace("a,b 1,1 bad,1 1,0 1,0 1,1", "p.t"),
        "1 1! 1! 1! 2"
    );
    assert_eq!(
        statements("t : INT;", "t := t + SEL(stop, a, 1);").trace("a,stop 1,0 bad,0 ,1 ,1 ,1", "p.t"),
        "1 1! 1! 2 3"
    );
}

#[test]
fn statements_that_block_each_other_recover_and_do_not_flicker_meanwhile() {
    let body = "IF running THEN IF a > 90 THEN full := TRUE; END_IF; valve := TRUE; END_IF; IF full THEN running := FALSE; END_IF;";
    let input = format!("a 1 {}1 1 1 1", "bad ".repeat(10));
    let trace = statements("running : BOOL := TRUE; full, valve : BOOL;", body).trace(&input, "p.valve");
    assert_eq!(trace, format!("1 1 {}1 1 1 1", "1! ".repeat(9)));
    let counting = statements("n : INT;", "IF n < 100 THEN n := n + a; END_IF;");
    assert_eq!(counting.trace("a 1 bad bad bad 1 1", "p.n"), "1 1! 1! 1! 2 3");
}

#[test]
fn a_bad_sample_stays_bad_all_the_way_through_a_shift_register() {
    let plant = statements(
        "r : ARRAY[0..4] OF INT; i, last : INT;",
        "FOR i := 4 TO 1 BY -1 DO r[i] := r[i - 1]; END_FOR; r[0] := a; last := r[4];",
    );
    assert_eq!(plant.trace("a 1 bad 3 4 5 6 7", "p.last"), "0 0 0 0 1 1! 3");
}

#[test]
fn what_a_jump_might_have_passed_over_is_marked() {
    assert_eq!(
        statements("n : INT;", "IF a > 5 THEN RETURN; END_IF; n := n + 1;").trace("a 1 bad bad 9 1", "p.n"),
        "1 1! 1! 1 2"
    );
    let body = "ready[0] := a; ready[1] := b; FOR i := 0 TO 1 DO IF ready[i] = 0 THEN CONTINUE; END_IF; runs[i] := runs[i] + 1; END_FOR; duty := runs[0]; standby := runs[1];";
    let plant = statements("ready, runs : ARRAY[0..1] OF INT; i, duty, standby : INT;", body);
    assert_eq!(plant.traces("a,b 1,1 1,bad 1, 1,1", "p.duty p.standby"), ["1 2 3 4", "1 1! 1! 2"]);
}

#[test]
fn a_bad_value_makes_no_loop_endless() {
    let body =
        "i := 0; IF i < 9 THEN WHILE i < 3 DO IF a > 0 THEN i := i + 1; ELSE i := i + 2; END_IF; END_WHILE; END_IF;";
    assert_eq!(statements("i : INT;", body).trace("a 1 bad 0", "p.i"), "3 0! 4");
    assert_eq!(
        statements("i, n : INT;", "FOR i := 1 TO a DO n := n + 1; END_FOR;").trace("a 2 bad 1", "p.n"),
        "2 2! 3"
    );
}

#[test]
fn a_block_that_an_undecided_branch_would_have_called_holds() {
    let plant = statements("t : TON;", "IF a > 0 THEN t(IN := TRUE, PT := T#1s); END_IF;");
    assert_eq!(plant.trace("a 1 1 bad bad 1 1", "p.t.ET"), "0 10 10! 10! 10 20");
    let gated = Project::new("variables: {en: {type: BOOL}}\nblocks: {p: {type: main, inputs: {EN: en}}}")
        .with("blocks/a.st", "PROGRAM main VAR t : TON; END_VAR t(IN := TRUE, PT := T#1s); END_PROGRAM");
    assert_eq!(gated.trace("en 1 1 bad bad 1 1", "p.t.ET"), "0 10 10! 10! 10 20");
}

#[test]
fn nan_follows_ieee_until_it_leaves_the_code() {
    let plant = statements(
        "r : REAL; caught : BOOL;",
        "caught := FALSE; IF r > 1e30 THEN r := 7.0; caught := TRUE; END_IF; IF a < 2 THEN r := 1.0 / a; END_IF;",
    );
    let rows = plant.with("in.csv", "a\n0\n5").sim("--input in.csv --quality --watch p.r,p.caught");
    assert_eq!([&rows[0]["p.r:quality"], &rows[1]["p.r:quality"]], ["bad", "good"]);
    assert_eq!((rows[1]["p.r"].as_f64(), rows[1]["p.caught"].as_bool()), (Some(7.0), Some(true)));
}

#[test]
fn each_element_has_its_own_quality() {
    for quality in ["block", "statement"] {
        let config = format!(
            "options: {{code_quality: {quality}}}\nvariables: {{duty: {{type: BOOL}}, standby: {{type: BOOL}}}}
blocks: {{pick: {{type: PICK, inputs: {{ready: [duty, standby]}}}}}}"
        );
        let code = "FUNCTION_BLOCK PICK VAR_INPUT ready : ARRAY[1..2] OF BOOL; END_VAR VAR_OUTPUT first : BOOL; END_VAR
            first := IS_GOOD(ready[1]) AND ready[1]; END_FUNCTION_BLOCK";
        assert_eq!(
            Project::new(&config).with("blocks/a.st", code).trace("duty,standby 1,1 1,bad bad,1", "pick.first"),
            "1 1 0"
        );
    }
}

#[test]
fn code_in_a_loop_is_bad_while_its_input_is() {
    let rest = "tasks: {slow: {cycle: 50ms, priority: 1}}
blocks: {s: {type: MUL, task: slow, inputs: {IN1: io.t, IN2: 1}}, c: {type: C, inputs: {t: s.OUT - TO_INT(PREV(c.on))}}}";
    let code =
        "FUNCTION_BLOCK C VAR_INPUT t : INT; END_VAR VAR_OUTPUT on : BOOL; END_VAR on := t < 18; END_FUNCTION_BLOCK";
    let plant = with_device("heat: {at: 'co:0', from: c.on, safe: false}", rest, code);
    assert_eq!(plant.trace("io.t bad 25 25 25 25 25", "io.heat"), "0! 0! 0! 0! 0! 0");
}

#[test]
fn a_bad_global_is_bad_to_the_code_that_reads_it() {
    let code = "VAR_GLOBAL g : INT; END_VAR
FUNCTION_BLOCK P VAR_INPUT d : REAL; END_VAR VAR t : REAL; END_VAR t := 100.0 / d; g := TO_INT(t); t := 0.0; END_FUNCTION_BLOCK
FUNCTION_BLOCK Q VAR_OUTPUT o : INT; END_VAR o := g; END_FUNCTION_BLOCK";
    let rest = "variables: {d: {type: REAL}}\nblocks: {p: {type: P, inputs: {d: d}}, q: {type: Q}}";
    let plant = with_device("valve: {at: 'hr:0', type: INT, from: q.o, safe: 0}", rest, code);
    assert_eq!(plant.traces("d 2 0 0 0 4", "q.o io.valve"), ["50 50! 50! 50! 25", "50 0! 0! 0! 25"]);
}

#[test]
fn dividing_by_a_remembered_bad_value_is_no_fault() {
    let code = "FUNCTION_BLOCK P VAR_INPUT t : INT; END_VAR VAR last : INT := 1; END_VAR VAR_OUTPUT o : INT; END_VAR
        o := 100 / last; last := t; END_FUNCTION_BLOCK";
    let plant = with_device("", "blocks: {p: {type: P, inputs: {t: io.t}}}", code);
    assert_eq!(plant.trace("io.t bad bad 4 4", "p.o"), "100! 100! 100! 25");
}

#[test]
fn what_en_holds_keeps_its_quality() {
    let outputs =
        "heat: {at: 'hr:0', type: INT, from: m.OUT, safe: 0}, open: {at: 'co:0', from: r.o > 50.0, safe: false}";
    let rest = "variables: {en: {type: BOOL}, d: {type: REAL}}
blocks: {m: {type: SUB, inputs: {EN: en, IN1: 100, IN2: io.t}}, r: {type: RATIO, inputs: {EN: en, d: d}}}";
    let code = "FUNCTION_BLOCK RATIO VAR_INPUT d : REAL; END_VAR VAR_OUTPUT o : REAL; END_VAR o := 10.0 / d; END_FUNCTION_BLOCK";
    let traces =
        with_device(outputs, rest, code).traces("en,io.t,d 1,20,2 1,bad,0 0,,0 0,20,2 1,20,2", "io.heat io.open");
    assert_eq!(traces, ["80 0! 0! 0! 80", "0 0! 0! 0! 0"]);
}

#[test]
fn what_has_not_been_computed_sets_no_latch() {
    let rest = "tasks: {slow: {cycle: 100ms}}\nvariables: {v: {type: INT, from: io.t}}
blocks:
  level: {type: MUL, task: slow, inputs: {IN1: io.t, IN2: 0.1}}
  low: {type: SR, inputs: {S1: level.OUT < 10.0}}
  was_low: {type: SR, inputs: {S1: PREV(v) < 10}}";
    assert_eq!(with_device("", rest, "").traces("io.t 500 500", "low.Q1 was_low.Q1"), ["0! 0", "0! 0"]);
}

#[test]
fn is_good_answers_for_that_member_alone() {
    let code = "TYPE PAIR : STRUCT x, y : INT; END_STRUCT END_TYPE VAR_GLOBAL g : PAIR; END_VAR
FUNCTION_BLOCK A VAR_INPUT t : INT; END_VAR g.x := t; END_FUNCTION_BLOCK
FUNCTION_BLOCK B VAR_OUTPUT ok : BOOL; o : INT; END_VAR ok := IS_GOOD(g.y); o := g.x; END_FUNCTION_BLOCK";
    let plant = with_device("", "blocks: {a: {type: A, inputs: {t: io.t}}, b: {type: B}}", code);
    assert_eq!(plant.trace("io.t 9 bad", "b.o"), "9 9!");
}

#[test]
fn is_good_of_a_function_is_that_of_its_result() {
    let code = "FUNCTION tenth : REAL VAR_INPUT x : INT; END_VAR tenth := x * 0.1; END_FUNCTION";
    assert_eq!(
        with_device("", "variables: {ok: {type: BOOL, from: IS_GOOD(tenth(io.t))}}", code).trace("io.t 20 bad", "ok"),
        "1 0"
    );
}

#[test]
fn a_writer_that_does_not_write_clears_nothing() {
    let code = "FUNCTION_BLOCK A VAR_INPUT t : INT; END_VAR VAR_EXTERNAL g : INT; END_VAR g := 100 - t; END_FUNCTION_BLOCK
FUNCTION_BLOCK B VAR_INPUT rst : BOOL; END_VAR VAR_EXTERNAL g : INT; END_VAR IF rst THEN g := 0; END_IF; END_FUNCTION_BLOCK";
    let rest = "variables: {g: {type: INT}, rst: {type: BOOL}}\nblocks: {a: {type: A, inputs: {t: io.t}}, b: {type: B, inputs: {rst: rst}}}";
    let plant = with_device("heat: {at: 'hr:0', type: INT, from: g, safe: 0}", rest, code);
    assert_eq!(plant.trace("io.t bad 20 bad", "io.heat"), "0! 80 0!");
}

#[test]
fn a_store_at_a_bad_index_holds_as_a_branch_does() {
    let code = "FUNCTION_BLOCK P VAR_INPUT k : INT; END_VAR VAR_OUTPUT a : ARRAY[0..1] OF INT; n : INT; END_VAR
        a[k] := a[k] + 1; IF k = 1 THEN n := n + 1; END_IF; END_FUNCTION_BLOCK";
    let plant = with_device("", "blocks: {p: {type: P, inputs: {k: io.t}}}", code);
    assert_eq!(plant.traces("io.t 1 bad bad 1", "p.a[1] p.n"), ["1 1! 1! 2", "1 1! 1! 2"]);
}

#[test]
fn first_scan_is_each_tasks_own() {
    let config = "tasks: {slow: {cycle: 20ms}}
variables: {fast: {type: BOOL, from: system.first_scan}, slow: {type: BOOL, task: slow, from: system.first_scan}, x: {type: INT}}";
    assert_eq!(Project::new(config).traces("x 0 0 0", "fast slow"), ["1 0 0", "1 1 0"]);
    assert_contains(
        &Project::new("options: {code_quality: line}").run("validate -c plant.yaml").stderr,
        &["block", "statement"],
    );
}

#[test]
fn a_bad_sample_stays_bad_between_samples_though_code_works_on_it() {
    let (input, expected) =
        (format!("a 5 5 5 5 5 {}", "bad ".repeat(15)), format!("5 5 5 5 5 {}", ["5!"; 15].join(" ")));
    let body = "IF n MOD 5 = 0 THEN y := a; END_IF; n := n + 1; y := LIMIT(0, y, 100);";
    assert_eq!(statements("n, y : INT;", body).trace(input.trim(), "p.y"), expected);
    let config = "options: {code_quality: statement}\ntasks: {slow: {cycle: 50ms, priority: 1}}
variables: {a: {type: INT}, g: {type: INT}}\nblocks: {w: {type: SAMPLE, task: slow}, c: {type: CLAMP}}";
    let code = "PROGRAM SAMPLE VAR_EXTERNAL a, g : INT; END_VAR g := a; END_PROGRAM
        PROGRAM CLAMP VAR_EXTERNAL g : INT; END_VAR g := LIMIT(0, g, 100); END_PROGRAM";
    assert_eq!(Project::new(config).with("blocks/a.st", code).trace(input.trim(), "g"), expected);
}

#[test]
fn what_was_only_half_computed_stays_bad_when_it_is_no_longer_reached() {
    let body = "IF NOT stop THEN permit := TRUE; IF a > 80 THEN permit := FALSE; END_IF; END_IF;";
    let trace = statements("permit : BOOL;", body).trace("a,stop 90,0 bad,0 ,1 90,1 90,0", "p.permit");
    assert_eq!(trace, "0 1! 1! 1! 0");
}

#[test]
fn prev_in_a_composite_that_code_calls_starts_as_bad_as_its_input() {
    let composite = "inputs: {x: {type: INT}}\noutputs: {y: {type: INT, from: PREV(x)}}";
    let plant = statements("d : delay;", "d(x := a);").with("blocks/delay.yaml", composite);
    assert_eq!(plant.traces("a bad 4 5", "p.d.y"), ["0! 0! 4"]);
    assert_eq!(plant.traces("a 3 4 5", "p.d.y"), ["0 3 4"]);
}

#[test]
fn a_value_that_turns_bad_in_the_middle_of_a_run_is_heeded_from_there_on() {
    let body = "n := 0; FOR i := 1 TO 3 DO
        IF VALID_IF(i <> a, i) > 5 THEN high := TRUE; ELSIF stop THEN low := TRUE; ELSE n := n + 1; END_IF; END_FOR; after := i;";
    let plant = statements("i, n, after : INT; high, low : BOOL;", body);
    assert_eq!(plant.traces("a 0 2 0", "p.n p.high p.after"), ["3 1! 3", "0 0! 0", "4 4 4"]);
}
