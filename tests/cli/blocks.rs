//! The blocks against traces from the matiec compiler, and against closed forms.

use crate::harness::{Project, assert_contains, assert_near, block};
use crate::loops_config;

#[test]
fn every_trace_is_reproduced() {
    let traces = std::fs::read_dir("tests/fixtures/traces").unwrap().map(|entry| entry.unwrap().path());
    let traces: Vec<_> = traces.collect();
    assert_eq!(traces.len(), 11);
    for path in traces {
        let (ty, text) = (path.file_stem().unwrap().to_str().unwrap(), std::fs::read_to_string(&path).unwrap());
        let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
        let (inputs, outputs) = rows[0].split_at(rows[0].iter().position(|name| name.starts_with("out.")).unwrap());
        let typed = |pin: &&str| match *pin {
            "PT" | "CYCLE" => format!("{pin}:TIME "),
            "PV" => "PV:INT ".into(),
            "XIN" => "XIN:REAL ".into(),
            _ => format!("{pin}:BOOL "),
        };
        let constants = if ty.starts_with("CT") { "STOP_AT_LIMITS: true" } else { "" };
        let input: String = rows.iter().map(|row| row[..inputs.len()].join(",") + "\n").collect();
        let project = block(ty, &inputs.iter().map(typed).collect::<String>(), constants).with("input.csv", input);
        let actual = project.stdout(&format!(
            "sim -c plant.yaml --input input.csv --watch {}",
            outputs.join(",").replace("out.", "b.")
        ));
        assert_eq!(actual.lines().count(), rows.len());
        for (scan, (actual, expected)) in actual.lines().zip(&rows).skip(1).enumerate() {
            for (actual, expected) in actual.split(',').zip(&expected[inputs.len()..]) {
                let (actual, expected): (f64, f64) = (actual.parse().unwrap(), expected.parse().unwrap());
                assert!(
                    (actual - expected).abs() <= 1e-5 * expected.abs().max(1.0),
                    "{ty}, scan {scan}: {actual}, not {expected}"
                );
            }
        }
    }
}

#[test]
fn the_loops_workload_gives_its_sums() {
    let arguments = format!("sim -c plant.yaml --scans 1000 --last --watch {}", loops_config::watched());
    assert_eq!(loops_config::sums(&Project::new(&loops_config::yaml(100)).stdout(&arguments)), (45_030.0, 5_406.0));
}

#[test]
fn counters_pass_their_preset_and_stop_at_the_limit_of_their_type() {
    assert_eq!(block("CTU", "CU:BOOL", "PV: 1").trace("CU 1 0 1 0 1", "b.CV"), "1 1 2 2 3");
    assert_eq!(
        block("CTUD", "CU:BOOL LOAD:BOOL", "PV: 32766").trace("CU,LOAD 0,1 1,0 0,0 1,0", "b.CV"),
        "32766 32767 32767 32767"
    );
    assert_eq!(block("CTD_UDINT", "CD:BOOL", "").trace("CD 1 0 1", "b.CV"), "0 0 0");
    assert_eq!(block("CTD_LINT", "CD:BOOL", "").trace("CD 1 0 1", "b.CV"), "-1 -1 -2");
}

#[test]
fn hysteresis_is_true_below_its_band_and_false_above() {
    assert_eq!(
        block("HYSTERESIS", "XIN1:REAL", "XIN2: 22, EPS: 1").trace("XIN1 21 20.9 22 23 23.1 21", "b.Q"),
        "0 1 1 1 0 0"
    );
}

#[test]
fn integral_is_trapezoidal_and_resets_to_x0() {
    let input = "RUN,R1,XIN 1,0,100 1,0,300 0,0,300 1,1,0 1,0,100";
    assert_eq!(block("INTEGRAL", "RUN:BOOL R1:BOOL XIN:REAL", "X0: 7").trace(input, "b.XOUT"), "1 3 3 7 8");
}

#[test]
fn a_large_integral_still_takes_in_a_small_flow() {
    let project = block("INTEGRAL", "R1:BOOL", "RUN: true, XIN: 1, X0: 16777216").with("input.csv", "R1\n1\n0");
    assert_near(&project.sim("--input input.csv --scans 1001 --last --watch b.XOUT")[0]["b.XOUT"], 16_777_226.0, 0.0);
}

#[test]
fn ramp_holds_when_run_drops_and_starts_again_when_it_rises() {
    let ramp = || block("RAMP", "RUN:BOOL", "X0: 10, X1: 50, TR: 40ms");
    assert_eq!(ramp().trace("RUN 1 1 0 1 1 1 1 1 1", "b.XOUT"), "10 20 20 10 20 30 40 50 50");
    assert_eq!(ramp().trace("RUN 1 1 0 1 1 1 1 1 1", "b.BUSY"), "1 1 0 1 1 1 1 0 0");
}

#[test]
fn pid_follows_its_formula() {
    // e is 10, then 9: XOUT = 2 · (e + ∫e dt / 0.1 + 0.02 · de/dt).
    assert_eq!(
        block("PID", "PV:REAL", "AUTO: true, SP: 10, KP: 2, TR: 0.1, TD: 0.02").trace("PV 0 1 1", "b.XOUT"),
        "22 17.8 23.6"
    );
}

#[test]
fn pid_in_manual_gives_x0_and_holds_its_integral() {
    assert_eq!(block("PID", "AUTO:BOOL", "SP: 10, KP: 2, TR: 0.1, X0: 5").trace("AUTO 1 0 0 1", "b.XOUT"), "22 5 5 24");
}

#[test]
fn a_limited_pid_does_not_wind_up() {
    let input = format!("PV {}10.5", "0 ".repeat(500));
    let trace =
        block("PID", "PV:REAL", "AUTO: true, SP: 10, KP: 1, TR: 0.1, OUT_MIN: 0, OUT_MAX: 20").trace(&input, "b.XOUT");
    assert!(trace.ends_with("20 20 9.45"), "{trace}");
}

#[test]
fn a_constant_cycle_that_is_not_the_period_gets_a_warning() {
    let warnings = |cycle| block("INTEGRAL", "", cycle).run("validate -c plant.yaml").stderr;
    assert_contains(&warnings("CYCLE: T#100ms"), &["warning: CYCLE differs", "10ms"]);
    assert_eq!(warnings("CYCLE: T#10ms"), "");
}

#[test]
fn a_disabled_block_holds_its_outputs() {
    let counter = || block("CTU", "EN:BOOL CU:BOOL", "");
    assert_eq!(counter().trace("EN,CU 1,1 1,0 0,1 0,0 1,1", "b.CV"), "1 1 1 1 2");
    assert_eq!(counter().trace("EN 1 0 1", "b.ENO"), "1 0 1");
    assert_eq!(block("ADD", "EN:BOOL IN1:INT", "IN2: 1").trace("EN,IN1 1,1 0,5 1,5", "b.OUT"), "2 2 6");
}
