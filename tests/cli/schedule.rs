//! SCHEDULE, through a week and both changes of the clocks.

use crate::harness::{Project, assert_contains, block};

/// When Q changes in Berlin, by the day of the month and the time in UTC. Day 0 is 2025-01-01.
fn switches(times: &str, from_day: usize, days: usize) -> Vec<String> {
    let config = format!(
        "cycle: 15m\noptions: {{timezone: Europe/Berlin}}\nvariables: {{utc: {{type: DT, from: NOW_UTC()}}}}
blocks: {{b: {{type: SCHEDULE, inputs: {{TIMES: {{text: '{times}'}}}}}}}}"
    );
    let rows = Project::new(&config).sim(&format!("--scans {} --watch utc,b.Q", (from_day + days) * 96));
    let changes = rows[from_day * 96 - 1..].array_windows().filter(|[before, row]| before["b.Q"] != row["b.Q"]);
    changes
        .map(|[_, row]| {
            format!("{}{}", if row["b.Q"] == true { "+" } else { "-" }, &row["utc"].as_str().unwrap()[8..16])
        })
        .collect()
}

#[test]
fn it_switches_by_the_day_of_the_week() {
    // From Friday the 3rd. Berlin is an hour ahead.
    let times = "Mon - Fri 6:00-12:00, 13:00 - 24:00; saturday,SUN 22:00-02:00";
    let expected = "+03T05:00 -03T11:00 +03T12:00 -03T23:00 +04T21:00 -05T01:00 +05T21:00 -06T01:00 +06T05:00";
    assert!(switches(times, 2, 4).join(" ").starts_with(expected), "{:?}", switches(times, 2, 4));
    assert_eq!(switches("Sat–Mon 00:00-00:00", 2, 5), ["+03T23:00", "-06T23:00"]);
    assert_eq!(switches("", 2, 1), [""; 0]);
}

#[test]
fn it_switches_once_when_the_clocks_change() {
    // At 01:00 UTC they go from 02:00 to 03:00 on 30 March, and back on 26 October.
    let cases = [
        ("02:30-06:00", "+30T01:00 -30T04:00", "+26T00:30 -26T05:00"),
        ("01:00-02:30", "+30T00:00 -30T01:00 +30T23:00", "-26T00:30"),
        ("02:15-02:45", "+30T01:00 -30T01:30", "+26T00:15 -26T00:45"),
        ("Sun 06:00-07:00", "+30T04:00 -30T05:00", "+26T05:00 -26T06:00"),
    ];
    for (times, spring, autumn) in cases {
        assert_eq!([88, 298].map(|day| switches(times, day, 1).join(" ")), [spring, autumn], "{times}");
    }
}

#[test]
fn times_that_cannot_be_read_are_told_and_bad() {
    for times in
        ["Mon", "Mo 06:00-07:00", "06:00", "6-7", "06:00-24:01", "06:60-07:00", "Mon 06:00-07:00 Tue", "-", "é-é"]
    {
        let project = block("SCHEDULE", "", &format!("TIMES: {{text: '00:00-24:00; {times}'}}"));
        assert_contains(&project.run("validate --config plant.yaml").stderr, &[&format!("`{times}` is not like")]);
        assert_eq!(project.sim("--scans 1 --quality --watch b.Q")[0]["b.Q:quality"], "bad");
    }
}
