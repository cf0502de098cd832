//! PID_CONTROL on a simulated process.

use crate::harness::{Project, block};
use crate::library_faults::assert_passes;

/// Two lags with a gain of 1, read once a second with noise. `jump` is the most that the output has moved in a scan since
/// `watch` rose, and `stray` how far the process has been from its setpoint.
const PLANT: &str = "config:
  cycle: 100ms
  variables:
    sp: {type: REAL, init: 50}
    gain: {type: REAL, init: 2}
    ti: {type: TIME, init: 30s}
    td: {type: TIME, init: 3s}
    auto: {type: BOOL, init: true}
    track: {type: BOOL}
    most: {type: REAL, init: 100}
    extra: {type: REAL}
    wild: {type: REAL}
    watch: {type: BOOL}
    second: {type: DINT, from: TO_DINT(SYSTEM_TIME()) / 1000}
    valve: {type: REAL, from: 'SEL(IS_GOOD(c.XOUT), 0.0, c.XOUT)'}
    shown: {type: REAL, from: 'SEL(IS_GOOD(c.XOUT), PREV(shown), c.XOUT)'}
    fast: {type: LREAL, from: PREV(fast) + (valve - PREV(fast)) / 50.0}
    process: {type: LREAL, from: PREV(process) + (fast - PREV(process)) / 300.0}
    polled: {type: REAL, from: 'SEL(second = PREV(second), TO_REAL(PREV(process) + 0.1 * SIN(second * 1234.5)), PREV(polled))'}
    jump: {type: REAL, from: 'SEL(watch, 0.0, MAX(PREV(jump), ABS(shown - PREV(shown))))'}
    stray: {type: LREAL, from: 'SEL(watch, 0.0, MAX(PREV(stray), ABS(process - sp)))'}
  blocks:
    c:
      type: PID_CONTROL
      inputs: {PV: polled + wild, SP: sp, KP: gain, TI: ti, TD: td, AUTO: auto, X0: 20, TRACK: track, TRACK_VALUE: 70,
               OUT_MAX: most, FEED_FORWARD: extra}
tests:
";

const SETTLED: &str = "{run: 10m, set: {watch: true}}";
const AT_SETPOINT: &str = "process: {value: 50, within: 0.1}";

fn assert_steps(steps: &str) {
    assert_passes(&format!("{PLANT}  it: [{SETTLED}, {steps}]"));
}

fn at_most(name: &str, most: f32) -> String {
    format!("{name}: {{value: 0, within: {most}}}")
}

#[test]
fn it_holds_the_process_through_noise_a_wild_sample_and_a_retune() {
    let calm = format!("{}, {}", at_most("jump", 1.0), at_most("stray", 0.1));
    assert_steps(&format!(
        "{{run: 5m, expect: {{{calm}}}}},
         {{set: {{wild: 1e6}}, run: 1s}}, {{set: {{wild: 0}}, run: 1m, expect: {{{calm}}}}},
         {{set: {{wild: -30}}, scans: 1}}, {{set: {{wild: 0}}, run: 1m, expect: {{{calm}}}}},
         {{set: {{gain: 4, ti: 20s, td: 1s}}, run: 5m, expect: {{{calm}}}}}"
    ));
}

#[test]
fn a_retune_on_the_way_to_a_new_setpoint_makes_no_jump() {
    assert_steps(&format!(
        "{{set: {{sp: 65, watch: false}}, run: 10500ms}},
         {{set: {{watch: true, gain: 6, td: 10s, ti: 20s}}, scans: 1, expect: {{{}}}}}",
        at_most("jump", 0.5)
    ));
}

#[test]
fn the_derivative_of_a_polled_sensor_has_no_spikes() {
    // Each reading is 1 higher. A bare derivative would give 100 for a scan, and then nothing.
    let readings = String::from_iter((0..300).map(|scan| format!(" {}", scan / 10)));
    let config = "cycle: 100ms\nvariables: {pv: {type: REAL}, d: {type: REAL, from: b.XOUT + pv}}
blocks: {b: {type: PID_CONTROL, inputs: {PV: pv, KP: 1, TD: 10s, OUT_MIN: -1000, OUT_MAX: 1000}}}";
    let trace = Project::new(config).trace(&format!("pv{readings}"), "d");
    assert!(trace.split(' ').skip(150).all(|d| (-11.0..-9.0).contains(&d.parse::<f32>().unwrap())), "{trace}");
}

#[test]
fn it_leaves_a_limit_as_soon_as_the_error_reverses() {
    assert_steps(&format!(
        "{{set: {{sp: 150}}, run: 1h, expect: {{c.XOUT: 100, c.LIMITED: true}}}},
         {{set: {{sp: 99}}, scans: 1, expect: {{c.XOUT: {{value: 49, within: 49}}}}}},
         {{run: 10m, set: {{most: 40}}}}, {{run: 10m, expect: {{c.XOUT: 40}}}},
         {{set: {{sp: 39}}, scans: 1, expect: {{c.XOUT: {{value: 38, within: 1}}}}}},
         {{set: {{most: 100, sp: 50}}, run: 10m, expect: {{{AT_SETPOINT}}}}}"
    ));
}

#[test]
fn it_goes_on_from_where_it_was() {
    let held = "{value: 50, within: 0.6}";
    for bad in ["wild", "sp", "gain", "ti", "auto", "most"] {
        assert_steps(&format!(
            "{{bad: {bad}, run: 1h, expect: {{c.XOUT: {{quality: bad}}, process: {{value: 0, within: 0.1}}}}}},
             {{good: {bad}, scans: 1, expect: {{c.XOUT: {held}}}}},
             {{run: 5s, expect: {{{}}}}}, {{run: 15m, expect: {{{AT_SETPOINT}}}}}",
            at_most("jump", 3.0)
        ));
    }
    assert_steps(&format!(
        "{{bad: wild, run: 1s}}, {{set: {{wild: 1e6}}, run: 1s}}, {{set: {{wild: 0}}, run: 5s, expect: {{{}}}}}",
        at_most("jump", 3.0)
    ));
    for (open, closed, value) in [("auto: false", "auto: true", 20), ("track: true", "track: false", 70)] {
        assert_steps(&format!(
            "{{set: {{{open}}}, bad: wild, run: 1m, expect: {{c.XOUT: {value}}}}},
             {{set: {{{closed}, watch: false}}, good: wild, scans: 1, expect: {{c.XOUT: {value}}}}},
             {{set: {{watch: true}}, run: 5s, expect: {{{}}}}}, {{run: 15m, expect: {{{AT_SETPOINT}}}}}",
            at_most("jump", 3.0)
        ));
    }
}

#[test]
fn it_follows_its_formula() {
    let trace = |constants: &str, input: &str| block("PID_CONTROL", "PV:REAL", constants).trace(input, "b.XOUT");
    assert_eq!(trace("SP: 10, KP: 2, TI: 100ms, FEED_FORWARD: 5", "PV 0 0 1"), "25 27 26.8");
    assert_eq!(trace("SP: 10, KP: 2, DIRECT: true", "PV 11 12 9"), "2 4 0");
    assert_eq!(trace("SP: 10, KP: 1, TD: 10ms, FILTER: 0s", "PV 0 0"), "10 10");
    assert_eq!(trace("SP: 90, KP: 1, FILTER: 30ms", "PV 0 1 50 50 50 50"), "90 89 89 89 89 40");
    assert_eq!(trace("KP: 1, OUT_MIN: 101", "PV 0"), "0!");
}

/// The most that the output moves in a scan, from scan `from` on. `rows` gives PV, TD, FILTER and AUTO for each of 600.
fn greatest_step(rows: impl Fn(usize) -> String, from: usize) -> f32 {
    let config = "cycle: 100ms\nvariables: {PV: {type: REAL}, TD: {type: TIME}, FILTER: {type: TIME}, AUTO: {type: BOOL}}
blocks: {b: {type: PID_CONTROL, inputs: {PV: PV, TD: TD, FILTER: FILTER, AUTO: AUTO, X0: 40, SP: 50, KP: 4, TI: 2m, FEED_FORWARD: 50}}}";
    let input = String::from_iter((0..600).map(|scan| format!(" {}", rows(scan))));
    let trace = Project::new(config).trace(&format!("PV,TD,FILTER,AUTO{input}"), "b.XOUT");
    let outputs = Vec::from_iter(trace.split(' ').skip(from).map(|output| output.parse::<f32>().unwrap()));
    outputs.array_windows().map(|[a, b]| (a - b).abs()).fold(0.0, f32::max)
}

#[test]
fn a_new_td_or_filter_makes_no_jump_while_pv_moves() {
    for [before, after] in [["40s,2s", "10s,2s"], ["60s,2s", "0s,2s"], ["10s,2s", "10s,20s"], ["10s,20s", "60s,0s"]] {
        let rows = |scan| format!("{},{},1", 48.0 + scan as f32 / 200.0, if scan < 400 { before } else { after });
        assert!(greatest_step(rows, 350) < 0.1, "{before} to {after}");
    }
}

#[test]
fn a_wild_sample_is_not_believed_for_being_small_first_or_at_the_end_of_manual() {
    let pv = |scan, from: usize, wild| if (from..from + 10).contains(&scan) { wild } else { 50.0 };
    assert!(greatest_step(|scan| format!("{},10s,2s,1", pv(scan, 100, 52.4)), 0) < 0.01);
    assert!(greatest_step(|scan| format!("{},10s,2s,{}", pv(scan, 100, 9.0), u8::from(scan >= 100)), 0) < 0.01);
    assert!(greatest_step(|scan| format!("{},10s,2s,1", pv(scan, 0, 850.0)), 10) < 0.01);
}

#[test]
fn it_goes_on_controlling_while_its_sensor_flickers() {
    for (bad, good) in [(1, 1), (1, 9), (10, 10), (100, 100)] {
        let polls = (0..18_000).map(|scan| if scan % (bad + good) < bad { " bad" } else { " good" });
        let config = "cycle: 100ms
variables:
  link: {type: REAL}
  valve: {type: REAL, from: 'SEL(IS_GOOD(b.XOUT), PREV(valve), b.XOUT)'}
  level: {type: REAL, init: 50, from: PREV(level) + (valve - 40.0) / 1000.0}
blocks: {b: {type: PID_CONTROL, inputs: {PV: PREV(level) + link, SP: 50, KP: 4, TI: 60s}}}";
        let trace = Project::new(config).trace(&format!("link{}", String::from_iter(polls)), "level");
        let mut last = trace.split(' ').skip(15_000).map(|level| level.parse::<f32>().unwrap());
        assert!(last.all(|level| (level - 50.0).abs() < 1.0), "{bad} bad scans, then {good} good");
    }
}

#[test]
fn a_wild_first_reading_is_not_kept_from_manual() {
    let rows = |scan| format!("{},0s,2s,{}", if scan < 10 { 850 } else { 50 }, u8::from(scan >= 4));
    assert!(greatest_step(rows, 0) < 0.01);
}
