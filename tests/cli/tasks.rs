//! Tasks, event tasks, ETRC and PTRC, in virtual time.

use crate::harness::Project;

const UNITS: &str = "
VAR_GLOBAL log : STRING; END_VAR
PROGRAM note VAR_INPUT mark : STRING; END_VAR log := CONCAT(log, mark); END_PROGRAM
PROGRAM slow_start VAR_INPUT cycles : UDINT; END_VAR VAR e : ETRC; END_VAR
  e(IN := FALSE); e(IN := e.CCV < cycles); log := CONCAT(log, TO_STRING(e.EVC));
END_PROGRAM
PROGRAM divide VAR_EXTERNAL x : INT; END_VAR VAR y, scans : INT; END_VAR scans := scans + 1; y := 1 / x; END_PROGRAM";

fn plant(config: &str) -> Project {
    Project::new(&format!("variables: {{x: {{type: INT}}}}\n{config}")).with("blocks/units.st", UNITS)
}

#[test]
fn tasks_run_at_their_periods_by_priority() {
    let config = "
tasks: {fast: {cycle: 5ms, priority: 0}, slow: {cycle: 20ms, priority: 20}}
blocks:
  s: {type: note, task: slow, inputs: {mark: {text: s}}}
  m: {type: note, inputs: {mark: {text: m}}}
  f: {type: note, task: fast, inputs: {mark: {text: f}}}";
    assert_eq!(plant(config).trace("x 0 0 0", "log"), "fms fmsffm fmsffmffms");
}

#[test]
fn a_wire_goes_with_the_task_that_it_reads_and_prev_is_that_tasks() {
    let config = "
tasks: {slow: {cycle: 30ms, priority: 20}}
variables: {x: {type: INT}, y: {type: INT, from: a.OUT}}
blocks: {a: {type: MOVE, task: slow, inputs: {IN: PREV(x)}}}";
    assert_eq!(Project::new(config).trace("x 1 2 3 4 5 6 7", "y"), "0 0 0 1 1 1 4");
}

#[test]
fn a_start_task_holds_the_others_back_for_as_long_as_it_asks() {
    let config = "tasks: {boot: {on: start}}\nblocks: {b: {type: slow_start, task: boot, inputs: {cycles: 3}}, m: {type: note, inputs: {mark: {text: m}}}}";
    assert_eq!(plant(config).trace("x 0 0 0 0", "log"), "2! 22! 222m 222mm");
}

#[test]
fn an_error_task_is_told_why_and_is_cut_off_in_time() {
    let config = "options: {stop_timeout: 25ms}\ntasks: {oops: {on: error}}\nblocks: {d: {type: divide}, e: {type: slow_start, task: oops, inputs: {cycles: 99}}}";
    let output = plant(config).run("sim -c plant.yaml --scans 9 --last --watch log,system.faulted");
    assert_eq!(output.stdout, "log,system.faulted\n999,1\n");
}

#[test]
fn ptrc_restarts_warm_or_hot_and_no_more_than_once_a_second() {
    let config = |mode| {
        format!(
            "tasks: {{oops: {{on: error}}}}\nblocks: {{d: {{type: divide}}, again: {{type: PTRC, task: oops, inputs: {{EN: true, MODE: {mode}}}}}}}"
        )
    };
    assert_eq!(plant(&config(3)).trace("x 1 0 1 1", "d.scans"), "1 2! 3 4");
    let scans = |mode| plant(&config(mode)).run("sim -c plant.yaml --scans 350 --last --watch d.scans").stdout;
    assert_eq!([scans(3), scans(2)], ["d.scans\n5\n", "d.scans\n1\n"]);
}

#[test]
fn ptrc_stops_the_logic_through_the_stop_task() {
    let config =
        "tasks: {end: {on: stop}}\nblocks: {halt: {type: PTRC, inputs: {EN: x = 1}}, e: {type: slow_start, task: end}}";
    assert_eq!(plant(config).trace("x 0 1 0", "system.state"), "running stopped stopped");
    assert_eq!(plant(config).trace("x 1 0", "log"), "6! 6!");
}

#[test]
fn mistakes_in_tasks_are_named() {
    plant("blocks: {a: {type: PTRC}}").assert_refused(&["EN must be wired"]);
    plant("tasks: {fast: {cycle: 1ms}}\nblocks: {a: {type: TON, task: fsat}}")
        .assert_refused(&["did you mean `fast`?"]);
    plant("tasks: {a: {priority: 1}, b: {on: stop, cycle: 1s}}")
        .assert_refused(&["`a` needs `cycle:`", "does not apply to an event task"]);
}
