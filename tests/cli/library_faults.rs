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
