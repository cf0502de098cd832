//! DUTY with a MOTOR for each pump, as its page says.

use crate::library_faults::assert_passes;

#[test]
fn a_bad_input_leaves_no_healthy_pump_failed() {
    for bad in ["wanted", "wanted, link", "link", "enabled"] {
        for (quality, before) in
            [("block", "{scans: 1}"), ("statement", "{run: 1m}"), ("statement", "{set: {wanted: 1}}")]
        {
            assert_passes(&format!(
                "config:
  options: {{code_quality: {quality}}}
  variables:
    wanted: {{type: INT, init: 1}}
    link: {{type: BOOL, init: true}}
    enabled: {{type: BOOL, init: true}}
    on1: {{type: BOOL, from: 'SEL(link, FALSE, PREV(contactor))'}}
    contactor: {{type: BOOL, from: IS_GOOD(m1.RUN) AND m1.RUN}}
    turning: {{type: INT, from: 'SUM(m1.RUN, m2.RUN)'}}
    on2: {{type: BOOL, from: PREV(IS_GOOD(m2.RUN) AND m2.RUN)}}
  blocks:
    d:
      type: DUTY
      inputs: {{EN: enabled, WANTED: wanted, AVAILABLE: [true, true], FEEDBACK: [on1, on2], TIMEOUT: 5s, HOURS_BEFORE: [0, 9]}}
    m1: {{type: MOTOR, inputs: {{START: 'd.RUN[1]', STOP: 'NOT d.RUN[1]', FEEDBACK: on1}}}}
    m2: {{type: MOTOR, inputs: {{START: 'd.RUN[2]', STOP: 'NOT d.RUN[2]', FEEDBACK: on2}}}}
tests:
  {bad}:
    - {before}
    - {{bad: [{bad}], scans: 1, good: [{bad}], run: 1m}}
    - expect: {{turning: 1, d.RUNNING: 1, 'd.FAILED[1]': false, 'd.FAILED[2]': false}}"
            ));
        }
    }
}

#[test]
fn one_press_starts_a_pump_that_has_been_mended() {
    assert_passes(
        "config:
  variables:
    button: {type: BOOL}
    works: {type: BOOL}
    turns: {type: BOOL, from: works AND PREV(IS_GOOD(m.RUN) AND m.RUN)}
  blocks:
    d: {type: DUTY, inputs: {WANTED: 1, AVAILABLE: [true], FEEDBACK: [turns], TIMEOUT: 5s, RESET: button}}
    m: {type: MOTOR, inputs: {START: 'd.RUN[1]', STOP: 'NOT d.RUN[1]', FEEDBACK: turns, RESET: IS_GOOD(button) AND button}}
tests:
  it:
    - {run: 1m, expect: {m.FAULT: true, 'd.FAILED[1]': true}}
    - {set: {works: true, button: true}, scans: 1}
    - {set: {button: false}, run: 1m, expect: {m.RUN: true}}
    - {bad: button, run: 1m, expect: {m.RUN: true}}",
    );
}
