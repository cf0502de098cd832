//! `alarms:` in virtual time.

use crate::harness::{Project, assert_contains};

const INPUTS: &str = "cycle: 1s
variables:
  x: {type: REAL, writable: true}
  on: {type: BOOL, writable: true}
  off: {type: BOOL, writable: true}
  top: {type: INT, init: 90, writable: true}";

fn alarm(settings: &str) -> Project {
    Project::new(&format!("{INPUTS}\nalarms:\n  a: {{{settings}}}"))
}

#[test]
fn an_alarm_stands_until_it_has_gone_and_been_acknowledged() {
    let input = "on,a.ack 0,0 1,0 1,1 1,0 0,0 1,0 0,0 0,1 0,0 1,1";
    assert_eq!(
        alarm("when: on").traces(input, "a.active a.unacked a.ack system.alarms_active system.alarms_unacked"),
        [
            "0 1 1 1 0 1 0 0 0 1",
            "0 1 0 0 0 1 1 0 0 1",
            "0 0 0 0 0 0 0 0 0 0",
            "0 1 1 1 0 1 0 0 0 1",
            "0 1 0 0 0 1 1 0 0 1"
        ]
    );
}

#[test]
fn the_delay_starts_again_after_a_gap_and_stands_still_while_blind() {
    let project = alarm("when: on, delay: 2s");
    assert_eq!(project.traces("on 1 1 0 1 1 1 0", "a.active"), ["0 0 0 0 0 1 0"]);
    assert_eq!(project.traces("on 1 1 bad bad 1 1 bad 0", "a.active a.blind"), ["0 0 0 0 0 1 1 0", "0 0 1 1 0 0 1 0"]);
}

#[test]
fn a_bad_input_raises_only_if_asked_to() {
    let input = "x 50 bad bad 50 bad bad 95 bad 50";
    assert_eq!(alarm("value: x, high: 90").traces(input, "a.active"), ["0 0 0 0 0 0 1 1 0"]);
    let raised = alarm("value: x, high: 90, delay: 1s, on_bad: alarm").traces(input, "a.active a.blind");
    assert_eq!(raised, ["0 0 1 0 0 1 1 1 0", "0 1 1 0 1 1 0 1 0"]);
    assert_eq!(alarm("value: x, high: top").traces("x,top 95,bad 95,99 95,94", "a.active a.blind"), ["0 0 1", "1 0 0"]);
    assert_eq!(alarm("when: on").traces("on 1 uncertain", "a.active a.blind"), ["1 1", "0 0"]);
}

#[test]
fn a_lost_input_is_news_even_to_an_active_alarm_and_its_return_skips_no_delay() {
    let project = alarm("value: x, high: 90, high_high: 95, delay: T#1s, on_bad: alarm");
    assert_eq!(project.traces("x,a.ack 91,0 91,0 91,1 bad,0 bad,0", "a.unacked"), ["0 1 0 0 1"]);
    let input = "x,a.ack bad,0 bad,0 bad,1 96,0 50,0";
    assert_eq!(project.traces(input, "a.active a.unacked"), ["0 1 1 1 0", "0 1 0 0 0"]);
}

#[test]
fn a_worse_level_needs_a_new_acknowledgement_and_a_milder_one_does_not() {
    let project = alarm("value: x, low_low: 5, low: 10, high: 90, high_high: 95, deadband: 1");
    let input = "x,a.ack 90,0 91,0 89.5,1 96,0 94.5,1 93,0 94.5,0 96,0 89,1 9,0 10.5,1 4,0 11,1";
    assert_eq!(project.traces(input, "a.active a.unacked"), ["0 1 1 1 1 1 1 1 0 1 1 1 0", "0 1 0 1 0 0 0 1 0 1 0 1 0"]);
    // Each limit has its own delay.
    let input = "x,a.ack 91,0 96,0 91,0 96,1 96,0 96,0";
    assert_eq!(alarm("value: x, high: 90, high_high: 95, delay: 2s").traces(input, "a.unacked"), ["0 0 1 0 0 1"]);
}

#[test]
fn a_value_at_its_limit_is_within_it_whatever_its_type() {
    assert_eq!(alarm("value: x, low: 0.7, high: 1.1").traces("x 1.1 0.7 1.1000001", "a.active"), ["0 0 1"]);
    assert_eq!(alarm("value: x * 1.0, low: 0.7, high: 1.1").traces("x 1.1 0.7", "a.active"), ["0 0"]);
    assert_eq!(alarm("value: TO_DINT(top) * 1000000, high: 99999999").traces("top 99 100", "a.active"), ["0 1"]);
}

#[test]
fn suppression_silences_but_a_bad_one_does_not() {
    let input = "on,off 1,1 1,0 1,1 1,bad 0,0";
    assert_eq!(alarm("when: on, suppress: off").traces(input, "a.active a.unacked"), ["0 1 0 1 0", "0 1 0 1 1"]);
}

#[test]
fn a_wired_button_acknowledges_as_it_rises() {
    let input = "on,off 1,1 1,1 1,bad 1,1 1,0 1,1";
    assert_eq!(alarm("when: on, ack: off").traces(input, "a.unacked"), ["1 1 1 1 1 0"]);
}

#[test]
fn one_scan_of_a_faster_task_is_not_missed() {
    let project = Project::new(
        "cycle: 1s
tasks: {fast: {cycle: 10ms}, slow: {cycle: 1m, priority: 20}}
variables: {enabled: {type: BOOL, init: true, writable: true}, n: {type: INT}, rests: {type: BOOL, from: true, task: slow}}
blocks: {c: {type: count, task: fast}}
alarms:
  of_pin: {when: c.Q AND enabled}
  second: {when: first.active}
  first: {when: of_pin.active}
  of_shared: {when: n = 7}
  too_early: {when: enabled, suppress: rests, on_bad: alarm}",
    )
    .with(
        "blocks/count.st",
        "FUNCTION_BLOCK count VAR_EXTERNAL n : INT; END_VAR VAR_OUTPUT Q : BOOL; END_VAR n := n + 1; Q := n = 5; END_FUNCTION_BLOCK",
    );
    let traces = project
        .traces("enabled 1 1", "of_pin.unacked of_shared.unacked of_pin.active too_early.unacked second.unacked");
    assert_eq!(traces, ["0 1", "0 1", "0 0", "0 0", "0 1"]);
}

#[test]
fn tests_shelve_alarms_and_see_those_of_devices_and_faults() {
    let project = Project::new(
        "variables: {on: {type: BOOL, writable: true}, i: {type: INT, writable: true}, horn: {type: BOOL, from: system.alarms_unacked > 0}}
blocks: {c: {type: index}}
devices: {d: {protocol: modbus_tcp, host: 127.0.0.1, tags: {t: {at: 'ir:0', type: INT}}}}
alarms: {a: {when: on}}",
    )
    .with("blocks/index.st", "PROGRAM index VAR_EXTERNAL i : INT; END_VAR VAR v : ARRAY[0..1] OF INT; END_VAR v[i] := 1; END_PROGRAM")
    .with(
        "plant.test.yaml",
        "tests:
  shelving:
    - {set: {on: true}, scans: 2, expect: {horn: true}}
    - {shelve: {a: 1m}, run: 59s, expect: {a.active: true, a.shelved: true, a.unacked: false, horn: false}}
    - {set: {on: false}, scans: 1}
    - {set: {on: true}, scans: 1, expect: {a.unacked: false}}
    - {run: 2s, expect: {a.shelved: false, a.unacked: true, horn: true}}
    - {shelve: {a: 1h}, set: {on: false}, scans: 1, unshelve: a, expect: {a.shelved: false, a.unacked: false}}
  a device:
    - {scans: 1, expect: {d.status.offline.active: false}}
    - {set: {d.status.online: false}, scans: 1, expect: {d.status.offline.active: true, system.alarms_active: 1}}
  a fault:
    - {set: {on: true}, scans: 1}
    - {set: {i: 2, on: false}, scans: 2, expect: {system.logic_fault.unacked: true, a.active: true, a.blind: true}}
    - {set: {system.alarms_ack: true}, scans: 1, expect: {system.alarms_unacked: 0, system.alarms_ack: false}}",
    );
    assert_contains(&project.stdout("test plant.test.yaml"), &["3 passed"]);
}

#[test]
fn alarms_repeat_and_merge_like_other_entries() {
    let project = Project::new(
        "include: more.yaml
variables: {'x${n}': {for: {n: 1..2}, type: INT, writable: true}}
alarms: {'a${n}': {for: {n: 1..2}, value: 'x${n}', high: '${10 * n}'}}",
    )
    .with("more.yaml", "alarms: {total: {value: 'SUM(x${1..2})', high: 25}}");
    assert_eq!(project.traces("x1,x2 11,11 11,21", "a1.active a2.active total.active"), ["1 1", "0 1", "0 1"]);
}

#[test]
fn alarms_move_no_automatic_modbus_address() {
    let map = |project: Project| project.stdout("map -c plant.yaml --format csv");
    let config = format!("{INPUTS}\nblocks: {{t: {{type: TON}}}}");
    let with = map(Project::new(&format!("{config}\nalarms: {{a: {{when: on}}}}")));
    let without = map(Project::new(&config));
    assert_contains(&with, &Vec::from_iter(without.lines().filter(|row| !row.contains("system.logic_fault"))));
}

#[test]
fn mistakes_are_refused() {
    for (settings, message) in [
        ("severity: 5", "`a` needs `when:`"),
        ("when: on, value: x", "`value` does not apply to an alarm with `when`"),
        ("when: on, deadband: 1", "`deadband` does not apply"),
        ("value: x", "`value` needs a limit"),
        ("high: 5", "`a` needs `value:`"),
        ("value: x, high: 5, high_high: 5", "`high_high` must be above `high`"),
        ("value: x, low: 5, high: 6, deadband: 1", "could never clear"),
        ("value: x, high: 5, deadband: -1", "a number of at least 0"),
        ("when: x", "BOOL"),
        ("value: on, high: 1", "BOOL"),
        ("when: onn", "unknown name `onn`"),
        ("when: on, severity: 0", "from 1 to 1000"),
        ("when: on, delay: 5", "a time from 0s"),
        ("when: on, on_bad: last", "hold, alarm"),
        ("when: on, task: fast", "unknown task"),
    ] {
        alarm(settings).assert_refused(&[message]);
    }
    Project::new(&format!("{INPUTS}\nalarms: {{X: {{when: on}}}}")).assert_refused(&["the name `X` is taken"]);
}
