//! The manuals' worked values, and the blocks that have no trace.

use serde_json::{Value, json};

use crate::harness::{Project, assert_near, block, evaluate};

#[test]
fn every_expression_has_the_value_that_matiec_gives() {
    let mut table = csv::Reader::from_path("tests/fixtures/expressions.csv").unwrap();
    let rows: Vec<(String, String, String)> = table.deserialize().map(Result::unwrap).collect();
    assert!(rows.len() > 60);
    for (expression, ty, expected) in rows {
        let actual = evaluate(&ty, &expression);
        match ty.as_str() {
            "STRING" => assert_eq!(actual, expected, "{expression}"),
            "BOOL" => assert_eq!(actual, expected == "1", "{expression}"),
            "REAL" => assert_eq!(actual.as_f64().unwrap() as f32, expected.parse::<f32>().unwrap(), "{expression}"),
            _ => assert_eq!(actual.as_f64(), expected.parse().ok(), "{expression}"),
        }
    }
}

#[track_caller]
fn assert_values(ty: &str, cases: &[(&str, Value)]) {
    for (expression, expected) in cases {
        assert_eq!(&evaluate(ty, expression), expected, "{expression}");
    }
}

#[test]
fn the_manuals_worked_values_come_out() {
    let texts = [
        ("LEFT(IN := 'ABCDEF', L := 3)", "ABC"),
        ("RIGHT(IN := 'ABCDEF', L := 3)", "DEF"),
        ("MID(IN := 'ABCDEF', L := 3, P := 2)", "BCD"),
        ("CONCAT(IN1 := 'ABC', IN2 := 'xyz')", "ABCxyz"),
        ("INSERT(IN1 := 'ABC', IN2 := 'xyz', P := 2)", "ABxyzC"),
        ("DELETE(IN := 'ABCDEF', L := 3, P := 2)", "AEF"),
        ("REPLACE(IN1 := 'ABCDEF', IN2 := 'z', L := 3, P := 2)", "AzEF"),
        ("CONCAT(CHR(16#41), CHR(97), CHR(60), CHR(36))", "Aa<$"),
        ("CONCAT(STR(123), STR(123.45), STR(-123.45), STR(98.7654))", " 123 123.45-123.45 98.7654"),
    ];
    assert_values("STRING", &texts.map(|(expression, text): (&str, &str)| (expression, json!(text))));
    let numbers = [
        ("LEN('ABCDEF')", 6.0),
        ("FIND(IN1 := 'ABCBCF', IN2 := 'BC')", 2.0),
        ("ASC('A')", 65.0),
        ("ASC('a')", 97.0),
        ("ASC('ABC')", 65.0),
        ("ASC(' 123')", 32.0),
        ("VAL('123')", 123.0),
        ("VAL('123.45')", 123.45),
        ("VAL('-123.45')", -123.45),
        ("VAL('98.7654')", 98.7654),
        ("LIMIT_INT(MN := 0, IN1 := -42, MX := 100)", 0.0),
        ("MAX_INT(IN1 := 10, IN2 := 20)", 20.0),
        ("SEL(G := TRUE, IN0 := 50, IN1 := 75)", 75.0),
        ("BOOL_TO_INT(IN1 := TRUE)", 1.0),
        ("INT_TO_REAL(IN1 := 42)", 42.0),
        ("SIN(IN1 := 1.5708)", 1.0),
        ("SQRT(IN1 := 144.0)", 12.0),
    ];
    assert_values("REAL", &numbers.map(|(expression, number)| (expression, json!(number))));
    assert_eq!(evaluate("BOOL", "INT_TO_BOOL(IN1 := 42)"), true);
    let rotation = block("ROTATION_DIFFERENCE", "curValue:UINT lastValue:UINT", "");
    assert_eq!(rotation.trace("curValue,lastValue 65535,15 15,65535", "b.diffValues"), "-16 16");
    let info =
        "variables: {s: {type: STRING(16), init: ABCDEFGHIJ}}\nblocks: {b: {type: GETSTRINFO, inputs: {ISTR: s}}}";
    assert_eq!(
        Project::new(info).sim("--scans 1 --watch b.SIZE,b.USED,b.FREE"),
        [json!({"b.SIZE": 16, "b.USED": 10, "b.FREE": 6})]
    );
}

#[test]
fn conversions_follow_their_rules() {
    assert_values(
        "INT",
        &[
            ("REAL_TO_INT(-1.9)", json!(-1)),
            ("TO_INT(1e9)", json!(32767)),
            ("DINT_TO_INT(65537)", json!(1)),
            ("ROUND(2.5)", json!(3)),
        ],
    );
    assert_values(
        "INT",
        &[
            ("STRING_TO_INT('x')", json!("bad")),
            ("TO_INT(GEN_MODE#SINE)", json!(7)),
            ("TIME_TO_INT(T#1.5s)", json!(1500)),
        ],
    );
    assert_values(
        "TIME",
        &[
            ("REAL_TO_TIME(0.5)", json!(0.5)),
            ("STRING_TO_TIME('T#1m')", json!(60_000)),
            ("D#2025-01-02 - D#2025-01-01", json!(86_400_000)),
        ],
    );
    assert_values(
        "TOD",
        &[("DT_TO_TOD(DT#2025-03-01-06:30:00)", json!("06:30:00")), ("TOD#23:00:00 + T#2h", json!("01:00:00"))],
    );
    assert_values("DATE", &[("TO_DATE(DT#1969-07-20-20:17:00)", json!("1969-07-20"))]);
    assert_values("DT", &[("UDINT_TO_DT(86400)", json!("1970-01-02T00:00:00Z"))]);
    assert_values("STRING", &[("TIME_TO_STRING(90s)", json!("T#1m30s")), ("REAL_TO_STRING(0.1)", json!("0.1"))]);
    let rounding =
        "options: {real_to_int: round}\nvariables: {x: {type: REAL}, y: {type: INT, from: TO_INT(x) + TRUNC(x)}}";
    assert_eq!(Project::new(rounding).trace("x 1.5 -1.4", "y"), "3 -2");
}

#[test]
fn positions_clamp_and_a_cut_text_is_uncertain() {
    assert_values(
        "STRING",
        &[
            ("MID('abc', 9, -4)", json!("abc")),
            ("LEFT('abc', -1)", json!("")),
            ("INSERT('abc', 'X', 9)", json!("abcX")),
        ],
    );
    let config = "variables: {a: {type: STRING}, y: {type: STRING(3), from: \"CONCAT(a, 'z')\"}}";
    assert_eq!(Project::new(config).trace("a ab abc a", "y"), "abz abc? az");
}

#[test]
fn bin_to_str_formats_what_its_pointer_names() {
    for (ty, init, format, expected) in [
        ("BOOL", "true", "d", "1"),
        ("BOOL", "true", "b", "true"),
        ("INT", "123", "d", "123"),
        ("INT", "123", "x4", "  7b"),
        ("INT", "123", "X04", "007B"),
        ("INT", "-1", "X", "FFFF"),
        ("REAL", "123.456", "f.4", "123.4560"),
        ("REAL", "123.456", "f09.4", "0123.4560"),
        ("REAL", "1", "x", "ERROR: format type not supported"),
        ("TIME", "1s", "d", "ERROR: data type not supported"),
    ] {
        let config = format!(
            "variables: {{x: {{type: {ty}, init: {init}}}}}\nblocks: {{b: {{type: BIN_TO_STR, inputs: {{PTR_DATA_IN: x, FORMAT: {{text: {format}}}}}}}}}"
        );
        let row = Project::new(&config).sim("--scans 1 --watch b.OUT,b.PTR_DATA_IN").remove(0);
        assert_eq!(row, json!({"b.OUT": expected, "b.PTR_DATA_IN": "x"}));
    }
}

#[test]
fn str_to_bin_writes_its_variable_before_others_read_it() {
    for (ty, text, format, value, code) in [
        ("BOOL", "1", "d", json!(true), 0),
        ("BOOL", "true", "b", json!(true), 0),
        ("INT", "-123", "d", json!(-123), 0),
        ("INT", "ABCD", "x", json!(-21555), 0),
        ("INT", "ABCD", "d", json!(0), 4),
        ("REAL", "123.456", "d", json!(123.456), 0),
        ("REAL", "1", "b", json!(0.0), 2),
        ("TIME", "1", "d", json!(0), 1),
    ] {
        let variables = format!(
            "copy: {{type: {ty}, from: x}}, x: {{type: {ty}}}, code: {{type: USINT, from: \"STR_TO_BIN('{text}', x, '{format}')\"}}"
        );
        assert_eq!(
            Project::new(&format!("variables: {{{variables}}}")).sim("--scans 1 --watch copy,code"),
            [json!({"copy": value, "code": code})]
        );
    }
    Project::new("variables: {x: {type: INT, from: 1}, y: {type: USINT, from: \"STR_TO_BIN('1', &x, 'd')\"}}")
        .assert_refused(&["two writers"]);
}

#[test]
fn arrays_structs_and_enums_work_in_wires() {
    let config = "
variables:
  i: {type: INT}
  grid: {type: 'ARRAY[1..2, 0..1] OF INT', init: [[1, 2], [3, 4]]}
  p: {type: POINT, from: {X: i, Y: 'grid[i, 1]'}}
  mode: {type: GEN_MODE, from: 'SEL(i.1, SINE, GEN_MODE.RECTANGLE)'}";
    assert_eq!(Project::new(config).trace("i 1 2 3 1", "p.Y"), "2 4 4! 2");
    assert_eq!(Project::new(config).trace("i 1 2", "mode"), "SINE RECTANGLE");
}

#[test]
fn util_pid_bumps_neither_on_leaving_manual_nor_on_a_new_gain() {
    let pid = block("UTIL.PID", "MANUAL:BOOL KP:REAL RESET:BOOL", "SET_POINT: 10, TN: 1, Y_MANUAL: 40, Y_OFFSET: 3");
    assert_eq!(pid.trace("MANUAL,KP,RESET 1,1,0 0,1,0 0,1,0 0,5,0 0,5,1 0,5,0", "b.Y"), "40 40 40.1 40.6 3 53.5");
    block("PID", "ACTUAL:REAL", "").assert_refused(&["UTIL.PID"]);
}

#[test]
fn pd_follows_its_formula_within_its_limits() {
    let pd = || block("PD", "ACTUAL:REAL", "SET_POINT: 10, KP: 2, TV: 0.01, Y_OFFSET: 1, Y_MAX: 30");
    assert_eq!(pd().trace("ACTUAL 0 1 1 -9", "b.Y"), "21 17 19 30");
    assert_eq!(pd().trace("ACTUAL 0 -9", "b.LIMITS_ACTIVE"), "0 1");
}

#[test]
fn pid1_starts_at_its_bias_and_checks_its_parameters() {
    let pid = block("PID1", "ENABLE:BOOL PV:REAL", "SP: 0.5, KR: 0.5, T0: 10ms, TI: 20ms, TD: 10ms, BIAS: 0.25");
    assert_eq!(pid.trace("ENABLE,PV 1,0 1,0 1,0.25 0,0", "b.CO"), "0.25 0.625 0.4375 0");
    let checked = block("PID1", "ENABLE:BOOL BIAS:REAL T0:TIME", "");
    assert_eq!(checked.trace("ENABLE,BIAS,T0 1,2,10 0,0,0 1,0,0 1,0,10", "b.ERROR"), "8 0 16 16");
}

#[test]
fn generators_have_their_shapes() {
    assert_eq!(
        block("BLINK", "ENABLE:BOOL", "TIMEHIGH: 20ms, TIMELOW: 10ms").trace("ENABLE 0 1 1 1 1 0 0 1 1 1", "b.OUT"),
        "0 1 1 0 1 1 1 1 1 0"
    );
    for (mode, expected) in [
        ("TRIANGLE", "0 100 0 -100 0 0"),
        ("TRIANGLE_POS", "0 50 100 50 0 0"),
        ("SAWTOOTH_RISE", "-100 -50 0 50 -100 0"),
        ("SAWTOOTH_FALL", "100 50 0 -50 100 0"),
        ("RECTANGLE", "100 100 -100 -100 100 0"),
        ("SINUS", "0 100 0 -100 0 0"),
        ("COSINE", "100 0 -100 0 100 0"),
    ] {
        for period in ["CYCLES: 4", "BASE: true, PERIOD: 40ms"] {
            let generator = block("GEN", "RESET:BOOL", &format!("MODE: {mode}, AMPLITUDE: 100, {period}"));
            assert_eq!(generator.trace("RESET 0 0 0 0 0 1", "b.OUT"), expected, "{mode}");
        }
    }
}

#[test]
fn frequency_is_valid_from_its_first_result_until_the_edges_stop() {
    let (meter, input) = (|| block("FREQ_MEASURE", "IN:BOOL", "PERIODS: 2"), "IN 0 1 0 1 0 0 1 0 0 0 0 0 0 0 0");
    assert_eq!(meter().trace(input, "b.VALID"), "0 0 0 0 0 0 1 1 1 1 1 1 1 1 0");
    assert!(meter().trace(input, "b.OUT").ends_with(" 40"));
}

#[test]
fn curves_and_scales_report_what_is_out_of_range() {
    let curve = || block("CHARCURVE", "IN:INT N:INT", "P: [{X: 0, Y: 10}, {X: 10, Y: 110}, {X: 20, Y: 60}]");
    assert_eq!(curve().trace("IN,N 5,3 15,3 -1,3 21,3", "b.OUT"), "60 85 10 60");
    assert_eq!(curve().trace("IN,N 5,3 21,3 5,4 5,1 5,12", "b.ERR"), "0 2 1 4 4");
    let scale = || block("LIN_TRAFO", "IN:REAL IN_MAX:REAL", "IN_MIN: 4, OUT_MIN: 100, OUT_MAX: 0");
    assert_eq!(scale().trace("IN,IN_MAX 8,20 0,20", "b.OUT"), "75 100");
    assert_eq!(scale().trace("IN,IN_MAX 8,20 0,20 4,4", "b.ERROR"), "0 1 1");
    for (pin, expected) in [("b.U", "1 0 0 0"), ("b.IL", "0 1 1 0"), ("b.O", "0 0 0 1")] {
        assert_eq!(block("LIMITALARM", "IN:INT", "LOW: 1, HIGH: 2").trace("IN 0 1 2 3", pin), expected);
    }
}

#[test]
fn ramps_limit_the_slope() {
    let per_run = block("RAMP_REAL", "IN:REAL RESET:BOOL", "ASCEND: 2, DESCEND: 0.5");
    assert_eq!(per_run.trace("IN,RESET 5,0 5,1 5,0 5,0 0,0", "b.OUT"), "2 2 4 5 4.5");
    assert_eq!(
        block("RAMP_INT", "IN:INT", "ASCEND: 1, DESCEND: 1, TIMEBASE: 30ms").trace("IN 9 9 9 9 9 9", "b.OUT"),
        "0 0 1 1 1 2"
    );
}

#[test]
fn statistics_leave_out_bad_samples_and_reset() {
    let input = "IN,RESET 2,0 bad,0 7,0 0,1 4,0";
    for (pin, expected) in [("b.AVG", "2 2! 4 0 4"), ("b.MN", "2 2! 2 32767 4"), ("b.MX", "2 2! 7 -32768 4")] {
        assert_eq!(block("STATISTICS_INT", "IN:INT RESET:BOOL", "").trace(input, pin), expected);
    }
    assert_eq!(block("STATISTICS_REAL", "IN:REAL RESET:BOOL", "").trace(input, "b.AVG"), "2 2! 4.5 0 4");
    assert_eq!(
        block("VARIANCE", "IN:REAL", "").trace("IN 10000000 10000002 10000000 10000002", "b.OUT"),
        "0 1 0.8888889 1"
    );
}

#[test]
fn clocks_and_calendars_agree_with_the_manual() {
    let parts = "b.YEAR,b.MONTH,b.DAY,b.HOUR,b.MINUTE,b.SECOND";
    let last = |project: Project, arguments: &str| {
        project.stdout(&format!("sim -c plant.yaml --last {arguments}")).lines().last().unwrap().to_owned()
    };
    assert_eq!(
        last(block("DT_REL_TO_ABS", "", "RELTIME: 743440220"), &format!("--scans 1 --watch {parts}")),
        "2003,7,23,15,10,20"
    );
    let relative = || block("DT_ABS_TO_REL", "DAY:USINT", "YEAR: 2003, MONTH: 7, HOUR: 15, MINUTE: 10, SECOND: 20");
    assert_eq!(relative().trace("DAY 23 32", "b.RELTIME"), "743440220 0");
    assert_eq!(relative().trace("DAY 23 32", "b.ERROR"), "0 16");
    let clock = block("DT_CLOCK", "SET:BOOL", "SET_YEAR: 2003, SET_MONTH: 8, SET_DAY: 6, SET_HOUR: 12, SET_MINUTE: 3")
        .with("in.csv", "SET\n1\n0");
    assert_eq!(last(clock, &format!("--input in.csv --scans 201 --watch {parts}")), "2003,8,6,12,3,2");
    let zoned = Project::new("options: {timezone: America/New_York}\nblocks: {b: {type: DT_CLOCK}}");
    assert_eq!(last(zoned, &format!("--scans 1 --watch {parts}")), "2024,12,31,19,0,0");
    let rtc = block("RTC", "IN:BOOL", "PDT: DT#2030-01-01-00:00:00").trace("IN 1 1 0", "b.CDT");
    assert_eq!(rtc, "2030-01-01T00:00:00Z 2030-01-01T00:00:00.010Z 2030-01-01T00:00:00.010Z");
    assert_near(&block("SYSTEM_TIME", "", "").sim("--scans 5 --last --watch b.OUT")[0]["b.OUT"], 40.0, 0.0);
}
