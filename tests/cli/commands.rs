//! Flags, formats and exit codes.

use serde_json::Value;

use crate::harness::{Project, assert_contains};

const PLANT: &str = r#"
variables:
  speed: {type: REAL, writable: true, description: "=danger()"}
  mode: {type: INT, writable: true}
  flag: {type: BOOL}
  delay: {type: TIME, init: 1.5s}
blocks:
  t: {type: TON, inputs: {IN: flag, PT: delay}}
modbus:
  map:
    speed: {at: 40011, type: INT, scale: 0.1, on_bad: last}
    flag: 30002.10
"#;

#[test]
fn exit_codes_tell_bad_usage_from_a_bad_config() {
    let project = Project::new(PLANT);
    for (arguments, code) in [
        ("validate --config plant.yaml", 0),
        ("validate --config missing.yaml", 1),
        ("--config missing.yaml", 1),
        ("sim --config plant.yaml --scans 1 --watch nothing", 1),
        ("sim --config plant.yaml", 2),
        ("--no-such-flag", 2),
        ("", 2),
    ] {
        assert_eq!(project.run(arguments).code, code, "{arguments}");
    }
}

#[test]
fn sim_prints_a_row_a_scan_and_inputs_hold_after_the_last_row() {
    let project = Project::new(PLANT).with("in.csv", "flag;speed\nTRUE;1,5\n");
    let csv = project.stdout("sim --config plant.yaml --input in.csv --scans 3 --watch T.et,speed,flag");
    assert_eq!(csv, "t.ET,speed,flag\n0,1.5,1\n10,1.5,1\n20,1.5,1\n");
}

#[test]
fn sim_names_the_row_and_column_of_a_bad_input() {
    let refusal =
        |input| Project::new(PLANT).with("in.csv", input).run("sim --config plant.yaml --input in.csv").stderr;
    assert_contains(&refusal("mode\n1\n1.5\n"), &["in.csv:3", "`mode`", "whole number"]);
    assert_contains(&refusal("t.Q\n1\n"), &["the plant computes it"]);
}

#[test]
fn sim_says_when_a_watched_value_goes_bad() {
    let output =
        Project::new(PLANT).with("in.csv", "flag\n1\nbad\n").run("sim --config plant.yaml --input in.csv --watch t.Q");
    assert_contains(&output.stderr, &["scan 1: `t.Q` is bad"]);
}

#[test]
fn automatic_addresses_go_round_fixed_ones_variables_first() {
    let rows: Vec<Value> =
        serde_json::from_str(&Project::new(PLANT).stdout("map --config plant.yaml --format json")).unwrap();
    let row = |name: &str| rows.iter().find(|row| row["name"] == name).unwrap();
    for (name, address) in [
        ("speed", "hr:10"),
        ("flag", "ir:1.10"),
        ("mode", "ir:0"),
        ("delay", "ir:2"),
        ("t.Q", "di:2"),
        ("t.IN", "di:4"),
    ] {
        assert_eq!(row(name)["address"], address, "{name}");
    }
    assert_eq!((&row("speed")["writable"], &row("mode")["writable"]), (&true.into(), &false.into()));
    assert_contains(row("mode")["note"].as_str().unwrap(), &["`map` entry"]);
}

#[test]
fn the_map_as_yaml_pastes_back_unchanged() {
    let yaml = Project::new(PLANT).stdout("map --config plant.yaml --format yaml");
    let pasted: String = yaml.lines().map(|line| format!("    {line}\n")).collect();
    let config = format!("{}  map:\n{pasted}", PLANT.split_once("  map:").unwrap().0);
    assert_eq!(Project::new(&config).stdout("map --config plant.yaml --format yaml"), yaml);
    assert_contains(&yaml, &["speed: {at: \"hr:10\", type: \"INT\", scale: 0.1, offset: 0.0, on_bad: last}"]);
}

#[test]
fn the_map_as_csv_has_no_formulas() {
    assert_contains(&Project::new(PLANT).stdout("map --config plant.yaml --format csv"), &[",'=danger()"]);
}

#[test]
fn what_does_not_fit_the_modbus_tables_is_named_in_one_warning() {
    let config = "variables: {a: {type: 'ARRAY[1..30000] OF REAL'}, b: {type: 'ARRAY[1..30000] OF REAL'}}";
    let output = Project::new(config).run("validate --config plant.yaml");
    assert_eq!((output.code, output.stderr.matches("warning").count()), (0, 1));
    assert_contains(&output.stderr, &["have no address: b\n"]);
}
