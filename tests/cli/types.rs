//! The types of expressions, and the advice given about them.

use serde_json::json;

use crate::code::program;
use crate::harness::{Project, assert_contains};

/// With `y` of type `ty` wired to `wire`.
fn plant(ty: &str, wire: &str) -> Project {
    let others = "raw: {type: INT, init: 20000}, hi: {type: UINT, init: 40000}, big: {type: DINT}, r: {type: REAL, init: 2}, t: {type: TIME}";
    Project::new(&format!("variables: {{{others}, y: {{type: {ty}, from: {wire:?}}}}}"))
}

fn messages(ty: &str, wire: &str) -> String {
    plant(ty, wire).run("validate -c plant.yaml").stderr
}

#[test]
fn a_type_does_not_depend_on_the_order_of_the_file() {
    let (a, b) = (
        "  a: {type: ADD, inputs: {IN1: PREV(b.OUT), IN2: 1}}\n",
        "  b: {type: ADD, inputs: {IN1: PREV(a.OUT), IN2: x}}\n",
    );
    for blocks in [[a, b], [b, a]] {
        let plant =
            Project::new(&format!("variables: {{x: {{type: INT, init: 20000}}}}\nblocks:\n{}", blocks.concat()));
        assert_eq!(plant.traces("x 20000 20000 20000", "a.OUT b.OUT"), ["1 20001 20002", "20000 20001 -25535"]);
    }
}

#[test]
fn a_comparison_holds_all_that_its_sides_can_be() {
    for wire in ["hi > -(2 * 5)", "hi > SEL(raw > 0, 1, 2) - 5", "hi < SEL(raw > 0, 1, 2) * 40000"] {
        assert_eq!(plant("BOOL", wire).sim("--scans 1 --watch y"), [json!({"y": true})], "{wire}");
    }
}

#[test]
fn a_number_that_is_worked_out_is_no_bool_and_no_enum() {
    for (ty, wire) in
        [("BOOL", "TRUNC(r)"), ("GEN_MODE", "ROUND(r)"), ("BOOL", "SEL(raw > 0, 0, 1) + SEL(hi > 0, 0, 1)")]
    {
        plant(ty, wire).assert_refused(&["type mismatch"]);
    }
}

#[test]
fn arithmetic_that_may_wrap_or_mixes_signs_gets_a_warning_with_the_remedy() {
    for (ty, wire) in [
        ("INT", "raw * 100 / 27648"),
        ("DINT", "raw * 100"),
        ("LINT", "big * 1000"),
        ("LREAL", "big * big"),
        ("REAL", "TO_REAL(raw * raw)"),
        ("LREAL", "hi * 65536 + 1"),
        ("DINT", "hi - hi"),
        ("INT", "(raw * 100 + 13824) / 27648"),
        ("INT", "(raw + raw) / 2"),
        ("INT", "ABS(raw * 100) / 27648"),
        ("DINT", "-(raw * 100)"),
        ("DINT", "LIMIT(0, raw * 100, 1000)"),
        ("TIME", "T#1ms * (raw * 1000)"),
        ("TIME", "TO_TIME(raw * 1000)"),
        ("REAL", "hi - 32768"),
        ("UDINT", "SHL(hi, 16) OR hi"),
    ] {
        assert_contains(&messages(ty, wire), &["warning", "wraps if it does not fit", "widen an operand first"]);
    }
    assert_contains(&messages("DINT", "raw + hi"), &["warning: this mixes INT and UINT", "TO_DINT"]);
    let sound = [
        ("DINT", "TO_DINT(raw) * 100 / 27648"),
        ("REAL", "raw * 0.1"),
        ("DINT", "raw + 1"),
        ("INT", "raw * 2"),
        ("DINT", "big * 3 / 4 + hi"),
        ("DINT", "(raw MOD 10) * 100"),
        ("INT", "TO_INT(TO_BYTE(raw)) * 100 / 255"),
        ("INT", "MIN(MAX(raw, 0), 100) * 100 / 255"),
        ("DINT", "LEN('a') + LEN('b')"),
    ];
    for (ty, wire) in sound {
        assert_eq!(messages(ty, wire), "", "{wire}");
    }
}

#[test]
fn advice_between_time_and_a_number_names_the_unit() {
    assert_contains(&messages("TIME", "r"), &["`T#1s * r`", "milliseconds"]);
    assert_contains(&messages("REAL", "t"), &["TO_REAL(t)", "milliseconds"]);
    assert_contains(&messages("BOOL", "t > raw"), &["milliseconds"]);
}

#[test]
fn a_pin_in_seconds_takes_a_duration() {
    let output = |reset: &str| {
        let config = format!(
            "variables: {{t: {{type: TIME, init: 10s}}}}\nblocks: {{pid: {{type: PID, inputs: {{AUTO: true, SP: 1, KP: 1, TR: {reset}}}}}}}"
        );
        Project::new(&config).sim("--scans 100 --last --watch pid.XOUT,pid.TR")
    };
    assert_eq!([output("T#10s"), output("t")], [output("10"), output("10")]);
    let code = "PROGRAM main VAR pid : UTIL.PID; END_VAR pid(TN := T#1m30s); END_PROGRAM";
    assert_eq!(program(code).trace("x 0", "p.pid.TN"), "90");
}

#[test]
fn constants_are_rounded_as_everything_else_is() {
    let code = "PROGRAM P VAR CONSTANT k : INT := REAL_TO_INT(2.7); END_VAR VAR a, b : INT; END_VAR a := k; b := REAL_TO_INT(2.7); END_PROGRAM";
    let plant = Project::new("options: {real_to_int: round}\nblocks: {p: {type: P}}").with("blocks/a.st", code);
    assert_eq!(plant.sim("--scans 1 --watch p.a,p.b"), [json!({"p.a": 3, "p.b": 3})]);
}

#[test]
fn a_flat_row_of_operators_is_not_nested() {
    let terms = Vec::from_iter((0..9_000).map(|i| format!("raw = {}", i + 12_000))).join(" OR ");
    assert_eq!(plant("BOOL", &terms).sim("--scans 1 --watch y"), [json!({"y": true})]);
    assert_eq!(
        plant("INT", &format!("raw{}", " + raw - raw".repeat(1_000))).sim("--scans 1 --watch y"),
        [json!({"y": 20000})]
    );
}

#[test]
fn a_long_unit_compiles_within_a_cap_on_time() {
    let variables: String = (0..20_000).map(|i| format!("v{i} : INT; ")).collect();
    let body: String = (0..20_000).map(|i| format!("v{i} := v{i} + 1;\nIF v{i} > x THEN RETURN; END_IF;\n")).collect();
    let code = format!("PROGRAM main VAR_EXTERNAL x : INT; END_VAR VAR {variables} END_VAR\n{body} END_PROGRAM");
    assert_eq!(program(&code).run_capped("validate --config plant.yaml").code, 0);
}

#[test]
fn a_product_that_one_block_hands_to_another_to_divide_gets_the_warning_too() {
    let config = "variables: {raw: {type: INT}}
blocks: {d: {type: DIV, inputs: {IN1: m.OUT, IN2: 27648}}, m: {type: MUL, inputs: {IN1: raw, IN2: 100}}}";
    assert_contains(&Project::new(config).run("validate -c plant.yaml").stderr, &["wraps if it does not fit"]);
}

#[test]
fn advice_can_be_followed_as_it_stands() {
    assert_contains(&messages("BOOL", "hi AND 4"), &["`(hi AND 4) <> 0`"]);
    assert_contains(&messages("TIME", "16#10"), &["`T#1s * (16#10)`"]);
    assert_contains(&messages("TIME", "t + 5"), &["`T#5s`"]);
    assert_contains(&messages("STRING", "'a' + 'b'"), &["joined with CONCAT"]);
    assert_contains(&messages("STRING", "CONCAT('a', raw)"), &["`TO_STRING(raw)`"]);
    assert!(!messages("DINT", "raw + hi").contains("TO_INT"));
    for wire in ["NAND(raw, raw)", "SINH(r)"] {
        assert!(!messages("REAL", wire).contains("did you mean"), "{wire}");
    }
    assert_contains(&messages("REAL", "SINN(r)"), &["did you mean `SIN`"]);
}

#[test]
fn an_in_out_that_is_left_out_or_given_a_constant_is_explained() {
    let plant = |body: &str| {
        program(&format!(
            "FUNCTION_BLOCK INC VAR_IN_OUT n : INT; END_VAR n := n + 1; END_FUNCTION_BLOCK
            PROGRAM main VAR up : INC; END_VAR VAR CONSTANT three : INT := 3; END_VAR {body} END_PROGRAM"
        ))
    };
    assert_contains(
        &plant("up();").run("validate -c plant.yaml").stderr,
        &["warning", "gives the in-out `n` no variable"],
    );
    plant("up(n := three);").assert_refused(&["takes a variable: not a constant"]);
}
