//! `test`, `blocks`, `graph` and `init`.

use std::path::Path;

use crate::harness::{Project, assert_contains};

const TIMER: &str = "variables: {go: {type: BOOL}, n: {type: INT, from: PREV(n) + 1}}\nblocks: {t: {type: TON, inputs: {IN: go, PT: 1s}}}";

#[test]
fn every_example_and_library_block_has_tests_that_pass() {
    for folder in ["configs", "configs/pumping-station", "blocks", "tests/fixtures/io"] {
        let files = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder))
            .unwrap()
            .map(|entry| entry.unwrap().path());
        let sources = files.filter(|file| file.extension().is_some_and(|e| e == "yaml" || e == "st"));
        let tests: std::collections::BTreeSet<_> =
            sources.map(|file| file.with_extension("").with_extension("test.yaml")).collect();
        for file in tests {
            let output = Project::new("").run(&format!("test {}", file.display()));
            assert_eq!((output.code, output.stderr.as_str()), (0, ""), "{}", output.stdout);
        }
    }
}

#[test]
fn a_failure_shows_the_step_the_time_and_both_values() {
    let tests = "tests:
  passes:
    - {set: {go: true}, run: 500ms, expect: {t.ET: {value: 500ms, within: 10ms}, n: 50}}
  fails <here>:
    - run: 2s
    - expect: {t.Q: true}
  a bad value never passes for its number:
    - {bad: go, scans: 1, expect: {t.Q: false}}";
    let project = Project::new(TIMER).with("plant.test.yaml", tests);
    let output = project.run("test plant.test.yaml --junit out.xml");
    assert_eq!(output.code, 1);
    assert_contains(
        &output.stdout,
        &[
            "plant.test.yaml:6: step 2, after 2s: t.Q: expected TRUE, actual FALSE (good)",
            "FALSE (bad",
            "1 passed, 2 failed",
        ],
    );
    assert_contains(
        &project.read("out.xml"),
        &["tests=\"3\" failures=\"2\"", "name=\"fails &lt;here&gt;\"", "<failure message="],
    );
}

#[test]
fn a_mistake_in_a_test_file_is_an_error_with_its_place() {
    for (tests, message) in [
        ("tests: {a: [{expect: {t.QQ: true}}]}", "did you mean `t.Q`?"),
        ("tests: {a: [{set: {n: 1}, expect: {n: 1}}]}", "the plant computes it"),
        ("tests: {a: [{expct: {n: 1}}]}", "did you mean `expect`?"),
        ("tests: {a: [{run: 1s}]}", "expects nothing"),
        ("tests: {a: [{expect: {n: {within: 1}}}]}", "needs `value:`"),
    ] {
        let output = Project::new(TIMER).with("plant.test.yaml", tests).run("test plant.test.yaml");
        assert_eq!(output.code, 1);
        assert_contains(&output.stderr, &[message, "plant.test.yaml:1:"]);
    }
}

#[test]
fn the_block_reference_is_up_to_date() {
    let generated = Project::new("").stdout("blocks --markdown");
    assert!(
        generated == std::fs::read_to_string("docs/blocks.md").unwrap(),
        "run: cargo run -- blocks --markdown > docs/blocks.md"
    );
}

#[test]
fn blocks_lists_the_library_and_describes_one() {
    let project = Project::new("").with("blocks/mine.yaml", "description: Does my thing.");
    assert_contains(&project.stdout("blocks"), &["TON", "PID_FIXCYCLE", "MOTOR", "Does my thing."]);
    assert_contains(&project.stdout("blocks ctu"), &["R, RESET", "STOP_AT_LIMITS", "never wraps"]);
    assert_contains(&project.stdout("blocks REAL_TO_INT"), &["REAL_TO_INT(IN: REAL): INT"]);
    assert_contains(&project.run("blocks TONN").stderr, &["did you mean `TON`?"]);
}

#[test]
fn graph_draws_blocks_variables_and_prev() {
    let project = Project::new(TIMER);
    assert_contains(
        &project.stdout("graph -c plant.yaml"),
        &["flowchart LR", "n2[\"t<br>TON\"]", "n0 -->|\"IN\"| n2", "n1 -.->|\"PREV\"| n1"],
    );
    assert_contains(&project.stdout("graph -c plant.yaml --format dot"), &["digraph", "n0 -> n2 [label=\"IN\"]"]);
}

#[test]
fn init_writes_a_plant_that_is_valid_and_never_overwrites() {
    let project = Project::empty();
    project.stdout("init");
    assert_contains(&project.stdout("validate -c plant.yaml"), &["is valid"]);
    let project = project.with("plant.yaml", "mine");
    assert_eq!((project.run("init").code, project.read("plant.yaml").as_str()), (1, "mine"));
}

#[test]
fn init_brings_a_test_and_the_schema_and_leaves_other_files_alone() {
    let project = Project::empty().with(".gitignore", "mine");
    assert_contains(&project.stdout("init"), &[".gitignore already exists", "*.state/"]);
    assert_eq!(project.read(".gitignore"), "mine");
    assert!(project.read("plant.yaml").starts_with("# yaml-language-server: $schema=gateway.schema.json\n"));
    assert_eq!(project.read("gateway.schema.json"), project.stdout("schema"));
    assert_contains(&project.stdout("test"), &["ok    plant.test.yaml", "0 failed"]);
}

#[test]
fn commands_find_the_plant_and_its_tests() {
    let test = "config: ../../plant.yaml\ntests: {counts: [{scans: 2, expect: {n: 2}}]}";
    let project = Project::new(TIMER).with("other.yaml", "variables: {other: {type: INT}}").with("empty/notes.txt", "");
    assert_contains(&project.stdout("validate"), &["2 variables, 1 block, 0 devices, 0 tags, 0 alarms"]);
    assert_contains(&project.stdout("sim --scans 1"), &["go,n"]);
    for command in ["validate", "map", "graph"] {
        assert_contains(&project.stdout(&format!("{command} other.yaml")), &["other"]);
        assert_eq!(project.run(&format!("{command} other.yaml --config plant.yaml")).code, 2);
    }
    assert_eq!(project.run("test").code, 1);
    let project = project.with("a/b/n.test.yaml", test).with(".git/x.test.yaml", "broken");
    assert_contains(&project.stdout("test"), &["a/b/n.test.yaml", "1 passed"]);
    assert_contains(&project.run("test a empty").stderr, &["no test in empty"]);
}

#[test]
fn validate_tells_an_editor_where_each_mistake_is_and_no_secret() {
    let output = Project::new("name: x\nvariables: {a: {unit: °C, type: RAEL}}\nusers: {ann: {password: [hunter2]}}")
        .run("validate --format json");
    let answer: serde_json::Value = serde_json::from_str(&output.stdout).unwrap();
    assert_eq!((output.code, &answer["valid"], output.stderr.as_str()), (1, &false.into(), ""));
    assert!(!output.stdout.contains("hunter2"));
    let first = serde_json::json!(
        ["file", "line", "column", "end_column", "severity"].map(|key| &answer["diagnostics"][0][key])
    );
    assert_eq!(first, serde_json::json!(["plant.yaml", 2, 33, 37, "error"]));
    assert_contains(&Project::new(TIMER).stdout("validate --format json"), &["\"valid\": true", "\"blocks\": 1"]);
}
