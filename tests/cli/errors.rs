//! What a user is told about a bad config.

use crate::harness::{Project, assert_contains};

#[test]
fn all_errors_are_reported_at_once_each_with_its_place() {
    let config = r#"cycel: 10ms
variables:
  setpoint: {type: REAL, init: 75}
  count: {type: INT, from: setpoint}
  host: {type: STRING, init: "${NOT_SET_ANYWHERE}"}
blocks:
  a: {type: TONN}
  b: {type: TON, inputs: {PTT: 1s, IN: setpiont > 1}}
  c: {type: NOT, inputs: {IN: d.Q}}
  d: {type: TON, inputs: {IN: c.OUT}}
  e: {type: NOT, inputs: {IN: b.QQ}}
modbus:
  map: {setpoint: "hr:0", count: "hr:1"}
"#;
    Project::new(config).assert_refused(&[
        "unknown key `cycel`\n --> plant.yaml:1:1",
        "1 | cycel: 10ms",
        "did you mean `cycle`?",
        "`setpoint` is REAL, but `count` is INT\n --> plant.yaml:4:28",
        "TO_INT(setpoint)",
        "`NOT_SET_ANYWHERE` is not set",
        "did you mean `TON`?",
        "did you mean `PT`?",
        "unknown name `setpiont`\n --> plant.yaml:8:40",
        "did you mean `setpoint`?",
        "a loop without PREV: c.OUT → d.IN → d.Q → c.IN → c.OUT",
        "PREV(d.Q)",
        "did you mean `b.Q`?",
        "`count` at hr:1 and `setpoint`",
        "hr:0 to hr:1",
        "\n9 errors",
    ]);
}

#[test]
fn each_mistake_is_named() {
    let cases: &[(&str, &[&str])] = &[
        ("", &["empty"]),
        ("cycle: 10", &["give it a unit"]),
        ("cycle: 100us", &["from 1ms"]),
        ("version: 2", &["version 1"]),
        ("name: a\nname: b", &["`name` is given twice"]),
        ("variables: {a: {type: INT}, A: {type: INT}}", &["the name `A` is taken"]),
        ("variables: {system: {type: INT}}", &["the gateway's own"]),
        ("variables: {my-name: {type: INT}}", &["cannot be a name"]),
        ("variables: {a: {init: 1}}", &["`a` needs `type:`"]),
        ("variables: {a: {type: FLOAT}}", &["did you mean `REAL`?"]),
        ("variables: {a: {type: SINT, init: 200}}", &["from -128 to 127"]),
        ("variables: {a: {type: SINT, from: 200}}", &["from -128 to 127"]),
        ("variables: {a: {type: INT, init: 5, max: 4}}", &["above the maximum"]),
        ("variables: {a: {type: INT, from: 1, writable: true}}", &["two writers"]),
        ("variables: {a: {type: INT, from: a + 1}}", &["a loop without PREV: a → a"]),
        ("variables: {a: {type: STRING, from: hello}}", &["{text: hello}", "\"'hello'\""]),
        ("variables: {a: {type: INT, from: TRUE + 1}}", &["ADD cannot take BOOL", "TO_DINT(TRUE)"]),
        ("variables: {a: {type: BOOL, from: 1 == 2}}", &["writes `==` as `=`"]),
        ("variables: {a: {type: INT, from: MAX(1, 2)}}", &["a comma ends the value", "double quotes"]),
        ("variables: {a: {type: REAL, init: 1,5}}", &["decimal point"]),
        ("variables:\n\ta: {type: INT}", &["tab"]),
        ("blocks: {t: {type: TON, inputs: {PT: 5}}}", &["`t.PT` is TIME", "T#5s"]),
        ("blocks: {t: {type: TON, inputs: {IN := TRUE}}}", &["not with `:=`"]),
        ("blocks: {t: {type: TON, inputs: {IN: true, IN1: true}}}", &["wired twice"]),
        ("blocks: {t: {type: TON, inputs: {Q: true}}}", &["that is an output"]),
        ("blocks: {t: {type: TON}, u: {type: TON, inputs: {IN: t}}}", &["`t.Q`"]),
        ("blocks: {m: {type: MOVE, inputs: {IN: PREV(m.OUT)}}}", &["nothing gives this function a type"]),
        ("variables: {a: {type: REAL}}\nmodbus: {map: {a: 00001}}", &["co:0 is one bit"]),
        ("variables: {a: {type: REAL}}\nmodbus: {map: {a: 'hr:65535'}}", &["run past the last"]),
        ("http: {listen: 'localhost:http'}", &["HOST:PORT"]),
    ];
    for (config, parts) in cases {
        Project::new(config).assert_refused(parts);
    }
}

#[test]
fn deep_nesting_and_alias_bombs_are_refused() {
    Project::new(&format!("variables: {{a: {{type: INT, from: {}1}}}}", "(".repeat(100_000)))
        .assert_refused(&["nested more than"]);
    Project::new(&format!("variables: {{a: {{type: INT, from: 1{}}}}}", "+1".repeat(100_000)))
        .assert_refused(&["nested more than"]);
    Project::new(&format!("name: {}{}", "[".repeat(200), "]".repeat(200))).assert_refused(&["nested more than"]);
    let bomb: String = (1..12).map(|i| format!("a{i}: &a{i} [{}]\n", format!("*a{}, ", i - 1).repeat(9))).collect();
    Project::new(&format!("a0: &a0 x\n{bomb}")).assert_refused(&["expands to more than"]);
}

#[test]
fn a_syntax_error_is_not_preceded_by_a_false_unknown() {
    let config = "variables: {a: {type: LEVEL}, b: {type: INT, from: half(1)}}\nblocks: {p: {type: pump}, v: {type: valve}, t: {type: TONN}}";
    let output = Project::new(config)
        .with(
            "blocks/a.st",
            "TYPE LEVEL : REAL; END_TYPE FUNCTION half : INT END_FUNCTION PROGRAM pump x == 1; END_PROGRAM",
        )
        .with("blocks/valve.yaml", "inputs: {a: [}")
        .run("validate --config plant.yaml");
    assert_contains(&output.stderr, &["writes `==` as `=`", "valve.yaml", "unknown block type `TONN`", "3 errors"]);
}

#[test]
fn a_suggestion_is_offered_only_when_it_is_close() {
    let errors =
        |ty| Project::new(&format!("blocks: {{b: {{type: {ty}}}}}")).run("validate --config plant.yaml").stderr;
    for far in ["SUX", "PIT", "MOTHER"] {
        assert!(!errors(far).contains("did you mean"), "{}", errors(far));
    }
    for (near, meant) in [("TNO", "TON"), ("MOTR", "MOTOR"), ("HISTERESYS", "HYSTERESIS")] {
        assert_contains(&errors(near), &[&format!("did you mean `{meant}`?")]);
    }
}
