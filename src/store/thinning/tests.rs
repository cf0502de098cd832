use super::*;
use crate::value::Scalar;

#[test]
fn one_peak_and_one_gap_in_a_hundred_thousand_survive() {
    let mut thinner = Thinner::new(Scalar::Dint.into(), 20);
    for time in 0..100_000 {
        let words = (time != 77_777).then(|| vec![if time == 12_345 { 900 } else { time as u64 % 7 }]);
        thinner.push(Point { time, mark: if words.is_some() { Mark::Good } else { Mark::Bad }, words });
    }
    let times: Vec<i64> = thinner.finish().iter().map(|point| point.time).collect();
    assert!(times.len() <= 20 && times.is_sorted());
    assert!([12_345, 77_777, 99_999].iter().all(|time| times.contains(time)), "{times:?}");
}
