//! Where a block gave a wrong result.

use crate::harness::{Project, assert_contains, block};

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
    paused: {type: BOOL}
    due: {type: BOOL, from: always OR NOT paused AND TO_DINT(SYSTEM_TIME()) MOD 5000 = 0}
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
    - {run: 5s, expect: {total.XOUT: 7}}
  seldom, and then not for much longer:
    - {run: 11s, set: {paused: true}}
    - {run: 1h, set: {paused: false}}
    - {run: 5s, expect: {total.XOUT: 60.01, slope.XOUT: {value: 1, within: 0.001}}}",
    );
}

#[test]
fn a_limit_that_excludes_zero_does_not_preload_the_integral() {
    for (sign, limits) in [("", "OUT_MIN: 20, OUT_MAX: 100"), ("-", "OUT_MIN: -100, OUT_MAX: -20")] {
        let pid = block("PID", "TR:REAL", &format!("AUTO: true, SP: {sign}1, KP: 2, {limits}"));
        let trace = pid.trace("TR 1000000 1000000 1000 1000", "b.XOUT");
        assert!(trace.split(' ').skip(1).all(|output| output.starts_with(&format!("{sign}22"))), "{trace}");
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
  a step of the sensor as manual ends leaves no trace:
    - {{set: {{hand: true}}, bad: offset, scans: 3}}
    - {{set: {{hand: false}}, good: offset, scans: 1}}
    - {{set: {{offset: 70.1}}, scans: 3, expect: {{c.Y: {{value: 95, within: 1}}}}}}
  a step of the sensor just then is not taken for a slope:
    - {{scans: 3}}
    - {{set: {{gain: 2.1, offset: 69.99}}, scans: 3, expect: {{c.Y: {{value: 60, within: 1}}}}}}"
        ));
    }
}

#[test]
fn a_finished_ton_goes_by_a_longer_pt() {
    let timer = block("TON", "IN:BOOL PT:TIME", "");
    let input = "IN,PT 1,10ms 1, 1, 1, 1,20ms 1,30ms 1,80ms 1, 1, 1,10ms 0,";
    assert_eq!(timer.traces(input, "b.Q b.ET"), ["0 1 1 1 1 1 0 0 1 1 0", "0 10 10 10 20 30 60 70 80 80 0"]);
}

#[test]
fn io_blocks_give_the_manuals_counts_and_codes() {
    assert_passes(
        r#"config:
  serial: {1: {path: unused}}
  variables:
    ask: {type: BOOL}
    three: {type: "ARRAY[1..3] OF BYTE"}
    huge: {type: "ARRAY[1..9000] OF LINT"}
  blocks:
    link: {type: TCP_CONNECT, inputs: {CONNECT: true, IP_ADDRESS: {text: 127.0.0.1}, PORT: 7}}
    rx: {type: TCP_RECEIVE, inputs: {RECEIVE: ask, SOCKET_ID: link.SOCKET_ID}}
    port: {type: SIO_INIT, inputs: {ENABLE: true, PORT: 1}}
    read: {type: SIO_READ_BIN, inputs: {ENABLE: true, PORT: 1, PTR_RXDATA: three}}
    socket: {type: LAN_UDP_CREATE_SOCKET, inputs: {ENABLE: true, PORT: 9}}
    send:
      type: LAN_UDP_SENDTO_BIN
      inputs: {ENABLE: ask, SOCKET_ID: socket.SOCKET_ID, PEER_ADDR: 16#7F000001, PEER_PORT: 8, PTR_TXDATA: huge}
tests:
  a RECEIVE that finds nothing shows nothing:
    - {scans: 3, feed: {"tcp 127.0.0.1:7": "DOSE 5"}, set: {ask: true}}
    - {scans: 2, expect: {rx.BYTES_RECEIVED: 6}, set: {ask: false}}
    - {scans: 1, expect: {rx.MSG: DOSE 5}, set: {ask: true}}
    - {scans: 1, expect: {rx.BYTES_RECEIVED: 0, rx.MSG: ""}}
  a read that fills its variable says so:
    - {scans: 1, feed: {serial 1: abcd}}
    - {scans: 1, expect: {read.CONFIRM: true, read.ERROR: 8, read.RXLENGTH: 3}}
  a datagram that is too big is cut:
    - {set: {ask: true}, scans: 1, expect: {send.CONFIRM: true, send.ERROR: 8, send.ERRORINFO: 65507}}"#,
    );
}

#[test]
fn outputs_may_be_assigned_after_a_bar() {
    let project = |call: &str| {
        let variables = "VAR_INPUT a : BOOL; END_VAR VAR t : TON; q : ARRAY[0..1] OF BOOL; et : TIME; END_VAR";
        block("main", "a:BOOL", "").with("blocks/a.st", format!("PROGRAM main {variables} {call}; END_PROGRAM"))
    };
    for call in ["t(IN := a, PT := T#10ms | q[1] := Q, et := ET)", "t(IN := a, PT := T#10ms); t(| et := ET, q[1] := Q)"]
    {
        assert_eq!(project(call).traces("a 1 1 0", "b.q[1] b.et"), ["0 1 0", "0 10 0"]);
    }
    project("t(IN := a | a)").assert_refused(&["written OR"]);
    project("a := a | a").assert_refused(&["written OR"]);
    project("t(IN := a | et := PT)").assert_refused(&["TON output"]);
}

#[test]
fn a_block_that_cannot_work_gets_a_warning() {
    let warnings = |project: Project| {
        let output = project.run("validate --config plant.yaml");
        assert_eq!(output.code, 0, "{}", output.stderr);
        Vec::from_iter(output.stderr.lines().filter_map(|line| line.strip_prefix("warning: this ").map(str::to_owned)))
    };
    let points = "P: [{X: 0, Y: 0}, {X: 25, Y: 100}]";
    assert_eq!(warnings(block("CHARCURVE", "", points)), ["CHARCURVE cannot work without N"]);
    assert_eq!(
        warnings(block("CHARCURVE", "", &format!("N: 1, {points}"))),
        ["CHARCURVE cannot work: N must be from 2 to 11"]
    );
    assert_eq!(warnings(block("PID", "", "KP: 1")), ["PID cannot work without AUTO"]);
    assert_eq!(warnings(block("LIN_TRAFO", "", "IN_MAX: 1")), ["LIN_TRAFO cannot work without OUT_MIN or OUT_MAX"]);
    assert_eq!(
        warnings(block("DUTY", "", "WANTED: 1, TIMEOUT: 1s")),
        ["DUTY cannot work without AVAILABLE", "DUTY cannot work without FEEDBACK"]
    );
    assert_eq!(warnings(block("TOTALIZER", "", "PER: 1s")), ["TOTALIZER cannot work without RATE or METER"]);
    assert_eq!(warnings(block("TOTALIZER", "", "METER: 1")), [""; 0]);
    assert_eq!(warnings(block("PID", "", "SP: 1, KP: 1, AUTO: false")), ["PID cannot work without AUTO"]);
    assert_eq!(warnings(block("MOTOR", "START:BOOL", "")), ["MOTOR cannot work without FEEDBACK"]);
    let read = "variables: {x: {type: BOOL, from: b.AUTO}}\nblocks: {b: {type: PID, inputs: {KP: 1, AUTO: 1 > 0}}}";
    assert_eq!(warnings(Project::new(read)), [""; 0]);
    let code =
        |text: &str| warnings(block("main", "", "").with("blocks/a.st", format!("PROGRAM main {text} END_PROGRAM")));
    assert_eq!(code("VAR c : PID; END_VAR c(KP := 1.0); c(SP := 2.0);"), ["PID cannot work without AUTO"]);
    assert_eq!(code("VAR c : PID := (KP := 1.0); END_VAR c(); c.AUTO := TRUE;"), [""; 0]);
    assert_eq!(code("VAR m : MOTOR; END_VAR m(START := TRUE);"), ["MOTOR cannot work without FEEDBACK"]);
    assert_eq!(code("VAR m : MOTOR; END_VAR m(START := TRUE); m.FEEDBACK := m.RUN;"), [""; 0]);
    assert_eq!(code("VAR t : TOTALIZER; END_VAR t(PER := T#1s);"), ["TOTALIZER cannot work without RATE or METER"]);
    assert_eq!(code("VAR c : PID; END_VAR c(KP := 1.0, AUTO := FALSE);"), ["PID cannot work without AUTO"]);
    assert_eq!(warnings(block("DUTY", "", "WANTED: 1, AVAILABLE: [true], TIMEOUT: 0s")), [""; 0]);
    let range = ["MEDIAN cannot work: N must be from 1 to 128"];
    assert_eq!(code("VAR m : MEDIAN; END_VAR m(IN := 1.0, N := 129);"), range);
    assert_eq!(code("VAR m : MEDIAN := (N := 200); END_VAR m(IN := 1.0);"), range);
    assert_eq!(warnings(block("MEDIAN", "IN:REAL", "N: 0")), range);
    assert_eq!(warnings(block("MEDIAN", "IN:REAL", "N: 128")), [""; 0]);
    assert_eq!(
        code("VAR s : SIO_INIT; END_VAR s(ENABLE := TRUE, PORT := 2);"),
        ["SIO_INIT cannot work: PORT is 2, and `serial:` has no such entry"]
    );
    assert_eq!(
        warnings(block("SERIAL_LINES", "", "EACH: true")),
        ["SERIAL_LINES cannot work: PORT is 1, and `serial:` has no such entry"]
    );
    assert_eq!(
        warnings(Project::new(
            "serial: {1: {path: /dev/null}}\nblocks: {b: {type: SERIAL_LINES, inputs: {EACH: true}}}"
        )),
        [""; 0]
    );
    let own = block("MOTOR", "START:BOOL", "")
        .with("blocks/motor.yaml", "inputs: {START: {type: BOOL}, FEEDBACK: {type: BOOL}}");
    assert_eq!(warnings(own), ["`motor` hides the standard one"]);
}

/// Each shipped block, with a value for each input under which it works.
const SHIPPED: [(&str, &str); 13] = [
    ("ALARM", "IN:BOOL:true DELAY:TIME:10ms ACK:BOOL:false"),
    ("ANALOG_INPUT", "RAW:REAL:12 RAW_MIN:REAL:4 RAW_MAX:REAL:20 OUT_MIN:REAL:0 OUT_MAX:REAL:9 TOLERANCE:REAL:1"),
    ("DEBOUNCE", "IN:BOOL:true PT:TIME:50ms"),
    ("DUTY", "WANTED:INT:0 BY_TURN:BOOL:true STAGGER:TIME:1s CHANGE_AFTER:TIME:1h TIMEOUT:TIME:0s RESET:BOOL:false"),
    ("LINE_CLIENT", "HOST:STRING:peer PORT:DINT:9 SEND:BOOL:false LINE:STRING:a RETRY:TIME:1s"),
    ("LOW_PASS", "IN:REAL:3 TAU:TIME:1s"),
    ("MEDIAN", "IN:REAL:3 N:INT:5 INTERVAL:TIME:20ms"),
    ("MOTOR", "START:BOOL:false STOP:BOOL:false PERMIT:BOOL:true FEEDBACK:BOOL:false TIMEOUT:TIME:1s RESET:BOOL:false"),
    ("MOVING_AVERAGE", "IN:REAL:3 N:INT:5 INTERVAL:TIME:20ms"),
    ("SAMPLE_WINDOW", "IN:REAL:3 N:INT:5 INTERVAL:TIME:0s"),
    ("SEMA", "CLAIM:BOOL:true RELEASE:BOOL:false"),
    ("SERIAL_LINES", "PORT:USINT:1 EOTCHR:USINT:10 TIMEOUT:TIME:1s EACH:BOOL:true"),
    (
        "TOTALIZER",
        "RATE:REAL:0 PER:TIME:1h METER:LREAL:5 ROLLOVER:LREAL:9 MAX_RATE:REAL:1 REPLACING:BOOL:false RESET:BOOL:false",
    ),
];

#[test]
fn each_shipped_block_comes_back_from_each_bad_input_as_if_it_had_had_none() {
    for (ty, inputs) in SHIPPED {
        let pins = Vec::from_iter(inputs.split(' ').chain(["EN:BOOL:true"]).map(|pin| Vec::from_iter(pin.split(':'))));
        let variables =
            String::from_iter(pins.iter().map(|pin| format!("{}: {{type: {}, init: {}}}, ", pin[0], pin[1], pin[2])));
        let wires = String::from_iter(pins.iter().map(|pin| format!("{0}: {0}, ", pin[0])));
        let config = format!(
            "serial: {{1: {{path: a}}}}\nvariables: {{{variables}}}\nblocks: {{b: {{type: {ty}, inputs: {{{wires}}}}}}}"
        );
        let page = Project::empty().stdout(&format!("blocks {ty}"));
        let rows = page.lines().map(|line| Vec::from_iter(line.split_whitespace()));
        let outputs =
            rows.filter(|row| row.get(1) == Some(&"out") && row[0] != "MISSED").map(|row| format!("b.{}", row[0]));
        let watch = Vec::from_iter(outputs).join(",");
        let end = |pin: &str, first: &str, middle: &str| {
            let input = format!("{pin}\n{}{}good\n", format!("{first}\n").repeat(50), format!("{middle}\n").repeat(50));
            let project = Project::new(&config).with("in.csv", input);
            project.sim(&format!("--input in.csv --scans 600 --last --quality --watch {watch}"))
        };
        let untroubled = end("EN", "good", "good");
        for (pin, first) in pins.iter().flat_map(|pin| [(pin[0], "good"), (pin[0], "bad")]) {
            assert_eq!(end(pin, first, "bad"), untroubled, "{ty} with {pin} {first} at first, and then bad");
        }
    }
}

#[test]
fn a_motor_whose_output_has_been_off_for_any_reason_needs_a_new_start() {
    for pin in ["EN", "START", "STOP", "PERMIT", "FEEDBACK", "TIMEOUT", "RESET"] {
        let motor =
            block("MOTOR", "EN:BOOL START:BOOL STOP:BOOL PERMIT:BOOL FEEDBACK:BOOL TIMEOUT:TIME RESET:BOOL", "");
        let suite = format!(
            "tests:\n  it:
    - {{set: {{EN: true, START: true, PERMIT: true, FEEDBACK: true, TIMEOUT: 1m}}, run: 1s, expect: {{b.RUN: true}}}}
    - {{bad: {pin}, scans: 1, good: {pin}, run: 1s, expect: {{b.RUN: false}}}}
    - {{set: {{START: false}}, scans: 1}}
    - {{set: {{START: true}}, scans: 1, expect: {{b.RUN: true}}}}"
        );
        motor.with("plant.test.yaml", suite).stdout("test plant.test.yaml");
    }
}

#[test]
fn pid1_keeps_the_manuals_rule_and_its_page_warns_of_it() {
    let pid = block("PID1", "PV:REAL", "ENABLE: true, SP: 0.4, KR: 2, T0: 10ms, TI: 6s, TD: 500ms, BIAS: 0.4");
    let trace = pid.trace("PV 0.4 0.41 0.41", "b.CO");
    assert!(trace.starts_with("0.4 0 0.9"), "{trace}");
    for ty in ["PID1", "UTIL.PID"] {
        assert_contains(&Project::empty().stdout(&format!("blocks {ty}")), &["Beware", "PID_CONTROL"]);
    }
}

#[test]
fn the_plant_blocks_do_not_count_a_pause_as_if_they_had_run() {
    assert_passes(
        "config:
  variables: {enabled: {type: BOOL, init: true}, x: {type: REAL, init: 1}, runs: {type: BOOL, init: true}}
  blocks:
    total: {type: TOTALIZER, inputs: {EN: enabled, RATE: x, PER: 1s}}
    middle: {type: MEDIAN, inputs: {EN: enabled, IN: x, INTERVAL: 1s}}
    duty: {type: DUTY, inputs: {EN: enabled, WANTED: 1, AVAILABLE: [true], FEEDBACK: [runs], TIMEOUT: 5s}}
tests:
  ten minutes:
    - {run: 5s, scans: 1, set: {enabled: false}}
    - {run: 10m, set: {enabled: true, x: 10, runs: false}, scans: 1}
    - expect: {total.TOTAL: {value: 15, within: 1e-6}, total.MISSED: 599010ms, middle.OUT: 10, duty.RUNNING: 1}",
    );
}

#[test]
fn a_motor_in_code_that_is_bad_as_a_whole_does_not_start_again() {
    let code = "PROGRAM main VAR_INPUT start : BOOL; other : INT; END_VAR VAR_OUTPUT run : BOOL; copy : INT; END_VAR VAR m : MOTOR; END_VAR
m(START := start, FEEDBACK := TRUE, RUN => run); copy := other; END_PROGRAM";
    let project = block("main", "start:BOOL other:INT", "").with("blocks/a.st", code);
    assert_eq!(project.trace("start,other 1,0 1,bad 1,0 1, 0, 1,", "b.run"), "1 1! 0 0 0 1");
}

#[test]
fn a_longer_delay_does_not_raise_an_alarm_again() {
    let alarm = block("ALARM", "DELAY:TIME ACK:BOOL", "IN: true");
    assert_eq!(alarm.traces("DELAY,ACK 0ms,0 ,1 30ms, 30ms, 30ms,", "b.ACTIVE b.UNACKED"), ["1 1 1 1 1", "1 0 0 0 0"]);
}

#[test]
fn a_retained_filter_takes_no_step_for_a_restart() {
    assert_passes(
        "config:
  variables: {x: {type: REAL, writable: true, retain: true}, again: {type: BOOL}}
  blocks:
    smooth: {type: LOW_PASS, retain: true, inputs: {IN: x, TAU: 10s}}
    restart: {type: PTRC, inputs: {EN: again, MODE: 2}}
tests:
  it:
    - {run: 1m, set: {x: 100, again: true}}
    - {run: 100ms, expect: {smooth.OUT: {value: 0.85, within: 0.1}, again: false}}",
    );
}
