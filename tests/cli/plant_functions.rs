//! Lists, tables, dates and BCD.

use serde_json::{Value, json};

use crate::harness::{Project, block, evaluate};

/// In a wire and in code alike.
#[track_caller]
fn assert_values(cases: &[(&str, &str, Value)]) {
    for (ty, expression, expected) in cases {
        assert_eq!(&evaluate(ty, expression), expected, "{expression}");
        let code = format!("PROGRAM main VAR x : {ty}; END_VAR x := {expression}; END_PROGRAM");
        let row = block("main", "", "")
            .with("blocks/a.st", code)
            .sim("--scans 1 --quality --watch b.x,system.faulted")
            .remove(0);
        let shown = if row["b.x:quality"] == "bad" { &json!("bad") } else { &row["b.x"] };
        assert_eq!((shown, &row["system.faulted"]), (expected, &json!(false)), "{expression}");
    }
}

#[test]
fn lists_are_summed_averaged_and_looked_up() {
    assert_values(&[
        ("INT", "SUM(1, 2, 3)", json!(6)),
        ("DINT", "SUM([INT#30000, INT#30000])", json!(60000)),
        ("INT", "SUM(INT#30000, INT#30000)", json!("bad")),
        ("INT", "SUM(TRUE, FALSE, TRUE)", json!(2)),
        ("REAL", "SUM(1, 2.5)", json!(3.5)),
        ("REAL", "SUM(1, 2)", json!(3.0)),
        ("BOOL", "SUM(T#1s, T#2s) = T#3s AND AVERAGE(T#1s, T#2s) = T#1500ms", json!(true)),
        ("REAL", "AVERAGE(1, 2)", json!(1.5)),
        ("REAL", "INTERPOLATE(1.5, [0, 0.5, 1, 2], [0, 600, 1700, 4100])", json!(2900.0)),
        ("REAL", "INTERPOLATE(-1, [0, 1], [5, 7]) + INTERPOLATE(9, [0, 1], [50, 70])", json!(75.0)),
        ("REAL", "INTERPOLATE(IN := 3, Y := [0, 8], X := [4, 0])", json!(2.0)),
        ("REAL", "INTERPOLATE(1, [0, 1, 1, 2], [0, 1, 5, 6])", json!(5.0)),
    ]);
}

#[test]
fn a_list_is_as_good_as_its_worst_value() {
    let config = "variables: {a: {type: INT}, b: {type: REAL}, x: {type: 'ARRAY[1..3] OF REAL', from: [0, a, 10]}}
blocks:
  total: {type: SUM, inputs: {IN: [a, b]}}
  mean: {type: AVERAGE, inputs: {IN: x}}
  curve: {type: INTERPOLATE, inputs: {IN: b, X: x, Y: [0, 100, 200]}}";
    assert_eq!(
        Project::new(config).traces("a,b 2,1 bad,2 5,bad 20,1", "total.OUT mean.OUT curve.OUT"),
        ["3 3! 3! 21", "4 4! 5 10", "50 50! 50! 50!"]
    );
}

#[test]
fn a_table_that_cannot_be_right_is_refused() {
    block("INTERPOLATE", "IN:REAL", "X: [0, 1], Y: [0, 1, 2]").assert_refused(&["Y has 3 values, but X has 2"]);
    block("INTERPOLATE", "IN:REAL", "X: [0, 2, 1], Y: [0, 1, 2]").assert_refused(&["must all rise"]);
    block("INTERPOLATE", "IN:REAL", "X: [0, 1]").assert_refused(&["needs both X and Y"]);
    block("SUM", "", "IN: [1, T#1s]").assert_refused(&["all of one kind"]);
    block("SUM", "", "IN: []").assert_refused(&["needs numbers"]);
    block("SUM", "IN:REAL", "").assert_refused(&["list of REAL"]);
}

#[test]
fn dates_have_parts_and_typed_functions() {
    let facts = [
        "NOW() = DT#2025-01-01-00:00:00 AND NOW_UTC() = NOW()",
        "WEEKDAY(D#2025-01-05) = 7 AND DAY_OF_WEEK(D#2025-01-05) = 0 AND WEEKDAY(DT#1969-12-29-23:00:00) = 1",
        "HOUR(TOD#13:14:15.9) = 13 AND SECOND(TOD#13:14:15.9) = 15",
        "ADD_TIME(T#1s, T#2s) = T#3s AND SUB_TIME(T#1s, T#2s) = T#-1s",
        "MULTIME(T#2s, 3) = T#6s AND MUL_TIME(T#2s, 1.5) = T#3s AND DIVTIME(T#3s, 2) = DIV_TIME(T#6s, 4.0)",
        "ADD_TOD_TIME(TOD#23:00:00, T#2h) = SUB_TOD_TIME(TOD#02:00:00, T#1h)",
        "ADD_DT_TIME(DT#2024-02-28-12:00:00, T#1d) = SUB_DT_TIME(DT#2024-03-01-12:00:00, T#1d)",
        "SUB_DT_DT(DT#2025-01-02-00:00:00, DT#2025-01-01-12:00:00) = SUB_TOD_TOD(TOD#13:00:00, TOD#01:00:00)",
        "SUB_DATE_DATE(D#2024-03-01, D#2024-02-28) = T#2d",
        "CONCAT_DATE_TOD(CONCAT_DATE(2024, 2, 29), CONCAT_TOD(1, 2, 3, 4)) = DT#2024-02-29-01:02:03.004",
        "CONCAT_DT(2024, 2, 29, 1, 2, 3, 0) = DT#2024-02-29-01:02:03",
    ];
    assert_values(&facts.map(|fact| ("BOOL", fact, json!(true))));
    assert_values(&[
        ("DATE", "CONCAT_DATE(2025, 2, 29)", json!("bad")),
        ("TOD", "CONCAT_TOD(24, 0, 0, 0)", json!("bad")),
    ]);
}

#[test]
fn bcd_goes_both_ways_and_a_wrong_digit_is_bad() {
    assert_values(&[
        ("WORD", "INT_TO_BCD(1234)", json!(0x1234)),
        ("DWORD", "UINT_TO_BCD_DWORD(65535)", json!(0x65535)),
        ("BYTE", "TO_BCD_BYTE(99)", json!(0x99)),
        ("BYTE", "TO_BCD_BYTE(100)", json!("bad")),
        ("WORD", "INT_TO_BCD(-1)", json!("bad")),
        ("INT", "BCD_TO_INT(16#9876)", json!(9876)),
        ("INT", "BCD_TO_INT(WORD_TO_INT(16#9876))", json!(9876)),
        ("UDINT", "DWORD_BCD_TO_UDINT(DWORD#16#99999999)", json!(99_999_999)),
        ("INT", "BCD_TO_INT(16#12A4)", json!("bad")),
        ("SINT", "BCD_TO_SINT(16#128)", json!("bad")),
    ]);
}

#[test]
fn the_users_own_names_win() {
    let code = "TYPE SCHEDULE : STRUCT day : INT := 2; END_STRUCT END_TYPE TYPE mode : (NOW, DUTY); END_TYPE
FUNCTION SUM : INT VAR_INPUT a, b : INT; END_VAR SUM := a * b; END_FUNCTION
FUNCTION_BLOCK MEDIAN VAR_OUTPUT out : INT; END_VAR VAR plan : SCHEDULE; m : mode := DUTY; average : TON; END_VAR
average(IN := m <> NOW); out := SUM(plan.day, 5); END_FUNCTION_BLOCK";
    let config = "variables: {hour: {type: INT, init: 1}, year: {type: INT, from: 'SUM(hour, duty.out)'}}
blocks: {duty: {type: MEDIAN}}";
    assert_eq!(Project::new(config).with("blocks/a.st", code).trace("hour 3", "year"), "30");
}
