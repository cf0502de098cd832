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
