//! Where a block gave a wrong result.

use crate::harness::{Project, block};

#[track_caller]
pub fn assert_passes(suite: &str) {
    Project::empty().with("a.test.yaml", suite).stdout("test a.test.yaml");
}

#[test]
fn a_block_that_is_called_seldom_gets_the_true_time_and_a_pause_gives_no_kick() {
    assert_passes(
        "config:
  variables:
    seconds: {type: REAL, from: TO_REAL(SYSTEM_TIME()) / 1000.0}
    always: {type: BOOL}
    due: {type: BOOL, from: always OR TO_DINT(SYSTEM_TIME()) MOD 5000 = 0}
  blocks:
    slope: {type: DERIVATIVE, inputs: {EN: due, RUN: true, XIN: seconds}}
    total: {type: INTEGRAL, inputs: {EN: due, RUN: true, XIN: 1}}
    ramp: {type: RAMP, inputs: {EN: due, RUN: true, X1: 200, TR: 200s}}
    follower: {type: RAMP_REAL, inputs: {EN: due, IN: 1000, ASCEND: 1, DESCEND: 1, TIMEBASE: 1s}}
    pid: {type: PID, inputs: {EN: due, AUTO: true, SP: 1, KP: 1, TR: 1}}
    pd: {type: PD, inputs: {EN: due, ACTUAL: seconds, SET_POINT: 100, KP: 1, TV: 7}}
    util: {type: UTIL.PID, inputs: {EN: due, SET_POINT: 1, KP: 1, TN: 1}}
tests:
  every five seconds:
    - {run: 101s, expect: {slope.XOUT: 1, total.XOUT: 100.01, ramp.XOUT: 100, follower.OUT: 100.01}}
    - expect: {pid.XOUT: 101.01, pd.Y: -7, util.Y: 101.01}
  in every scan, and then not for a while:
    - {set: {always: true}, run: 1s}
    - {set: {always: false}, run: 5s, expect: {total.XOUT: 2, slope.XOUT: {value: 1, within: 0.001}}}
    - {run: 5s, expect: {total.XOUT: 7}}",
    );
}

#[test]
fn a_limit_that_excludes_zero_does_not_preload_the_integral() {
    for (sign, limits) in [("", "OUT_MIN: 20, OUT_MAX: 100"), ("-", "OUT_MIN: -100, OUT_MAX: -20")] {
        let pid = block("PID", "TR:REAL", &format!("AUTO: true, SP: {sign}1, KP: 2, {limits}"));
        assert_eq!(pid.trace("TR 1000000 1000000 1000 1000", "b.XOUT"), vec![format!("{sign}20"); 4].join(" "));
    }
}

#[test]
fn util_pid_does_not_bump_while_the_process_is_moving() {
    for ty in ["UTIL.PID", "PID_FIXCYCLE"] {
        assert_passes(&format!(
            "config:
  variables:
    gain: {{type: REAL, init: 2}}
    tv: {{type: REAL, init: 5}}
    hand: {{type: BOOL}}
    offset: {{type: REAL, init: 70}}
  blocks:
    c:
      type: {ty}
      inputs: {{ACTUAL: offset + TO_REAL(SYSTEM_TIME()) / 500.0, SET_POINT: 75, KP: gain, TN: 10, TV: tv, Y_OFFSET: 70,
               MANUAL: hand, Y_MANUAL: 95, Y_MAX: 100}}
tests:
  a new gain or derivative time:
    - {{scans: 3, expect: {{c.Y: {{value: 60, within: 1}}}}}}
    - {{set: {{gain: 8}}, scans: 1, expect: {{c.Y: {{value: 60, within: 1}}}}}}
    - {{set: {{tv: 1}}, scans: 2, expect: {{c.Y: {{value: 59.5, within: 1}}}}}}
  leaving manual:
    - {{set: {{hand: true}}, scans: 3}}
    - {{set: {{hand: false}}, scans: 1, expect: {{c.Y: {{value: 95, within: 0.1}}}}}}
    - {{scans: 3, expect: {{c.Y: {{value: 95, within: 1}}}}}}
  leaving manual as the sensor comes back:
    - {{set: {{hand: true}}, bad: offset, scans: 3}}
    - {{set: {{hand: false}}, good: offset, scans: 3, expect: {{c.Y: {{value: 95, within: 1}}}}}}
  a step of the sensor just then is not taken for a slope:
    - {{scans: 3}}
    - {{set: {{gain: 2.1, offset: 69.99}}, scans: 3, expect: {{c.Y: {{value: 60, within: 1}}}}}}"
        ));
    }
}
