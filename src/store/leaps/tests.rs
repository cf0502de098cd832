use super::*;

const DAY: i64 = 24 * 3600 * SECOND;
const START: i64 = 20_000 * DAY;

fn history(times: &[i64]) -> Connection {
    let connection = Connection::open_in_memory().unwrap();
    let schema = "CREATE TABLE series (id); INSERT INTO series VALUES (1);
        CREATE TABLE samples (series, time, PRIMARY KEY (series, time)) WITHOUT ROWID";
    connection.execute_batch(schema).unwrap();
    for time in times {
        connection.execute("INSERT INTO samples VALUES (1, ?)", [time]).unwrap();
    }
    connection
}

#[test]
fn a_step_back_undoes_only_a_leap_of_its_size() {
    let (connection, mut leaps, month) = (history(&[START]), Leaps::default(), Leap { from: START, size: 30 * DAY });
    leaps.note(&connection, month).unwrap();
    for restart in 0..2 * KEPT as i64 {
        leaps.note(&connection, Leap { from: START + 30 * DAY + restart * 3 * STEP, size: 2 * STEP }).unwrap();
    }
    assert_eq!([DAY, 60 * DAY, 30 * DAY, 30 * DAY].map(|back| leaps.undo(back)), [None, None, Some(month), None]);
}

#[test]
fn samples_that_are_moved_back_keep_their_order_and_replace_none() {
    let connection = history(&[START - SECOND, START, START + DAY, START + DAY + SECOND, START + DAY + 5 * SECOND]);
    Leap { from: START, size: DAY }.move_samples_back(&connection, DAY + SECOND).unwrap();
    let mut select = connection.prepare("SELECT time - ? FROM samples ORDER BY time").unwrap();
    let times: Vec<i64> = select.query_map([START], |row| row.get(0)).unwrap().flatten().collect();
    assert_eq!(times, [-SECOND, 0, TICK, 2 * TICK, 4 * SECOND]);
}
