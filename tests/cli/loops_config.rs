//! The "loops" workload: N copies of a small control loop.

use std::fmt::Write;

pub fn yaml(loops: usize) -> String {
    let (mut variables, mut blocks) = (String::new(), String::new());
    for i in 0..loops {
        let _ = write!(
            variables,
            "  sp{i}: {{type: REAL, init: 50.0, writable: true}}
  run{i}: {{type: BOOL, init: true, writable: true}}
  pv{i}: {{type: REAL, init: {}, from: \"SEL(hy{i}.Q, PREV(pv{i}) + 3.0, PREV(pv{i}) - 3.0)\"}}
",
            i % 100
        );
        let _ = write!(
            blocks,
            "  raw{i}: {{type: MUL, inputs: {{IN1: PREV(pv{i}), IN2: 0.1}}}}
  eng{i}: {{type: ADD, inputs: {{IN1: raw{i}.OUT, IN2: 5.0}}}}
  lim{i}: {{type: LIMIT, inputs: {{MN: 0.0, IN: eng{i}.OUT, MX: 100.0}}}}
  pid{i}: {{type: PID, inputs: {{AUTO: run{i}, PV: lim{i}.OUT, SP: sp{i}, KP: 2.0, TR: 10.0, TD: 0.5, CYCLE: T#10ms}}}}
  hy{i}: {{type: HYSTERESIS, inputs: {{XIN1: sp{i}, XIN2: lim{i}.OUT, EPS: 1.0}}}}
  both{i}: {{type: AND, inputs: {{IN1: hy{i}.Q, IN2: run{i}}}}}
  ton{i}: {{type: TON, inputs: {{IN: both{i}.OUT, PT: T#50ms}}}}
  edge{i}: {{type: R_TRIG, inputs: {{CLK: ton{i}.Q}}}}
  cnt{i}: {{type: CTU, inputs: {{CU: edge{i}.Q, PV: 30000}}}}
"
        );
    }
    format!("cycle: 10ms\nvariables:\n{variables}blocks:\n{blocks}")
}

/// What `--watch` needs for [`sums`].
pub fn watched() -> String {
    (0..100).map(|i| format!("pv{i},cnt{i}.CV")).collect::<Vec<_>>().join(",")
}

/// Σ pv and Σ cnt.CV over the first hundred loops, from `sim`'s CSV.
pub fn sums(csv: &str) -> (f64, f64) {
    let cells: Vec<f64> = csv.lines().last().unwrap().split(',').map(|cell| cell.parse().unwrap()).collect();
    (cells.iter().step_by(2).sum(), cells.iter().skip(1).step_by(2).sum())
}
