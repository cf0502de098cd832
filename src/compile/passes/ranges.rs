//! Sets of slots, as ranges that are in order and apart.

use std::ops::Range;

pub type Ranges = Vec<Range<u32>>;

/// Joins those that overlap, and with `touching` those that lie end to end.
pub fn join(ranges: impl IntoIterator<Item = Range<u32>>, touching: bool) -> Ranges {
    let mut ranges: Ranges = ranges.into_iter().filter(|range| !range.is_empty()).collect();
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let joins = next.start < kept.end + u32::from(touching);
        kept.end = if joins { kept.end.max(next.end) } else { kept.end };
        joins
    });
    ranges.shrink_to_fit();
    ranges
}

pub fn merged(ranges: impl IntoIterator<Item = Range<u32>>) -> Ranges {
    join(ranges, true)
}

/// The index of the first of `ranges` that `range` overlaps.
pub fn find(ranges: &[Range<u32>], range: &Range<u32>) -> Option<usize> {
    let index = ranges.partition_point(|other| other.end <= range.start);
    ranges.get(index).filter(|other| other.start < range.end).map(|_| index)
}

pub fn without(ranges: &[Range<u32>], holes: &[Range<u32>]) -> Ranges {
    let mut rest = Vec::new();
    for range in ranges {
        let mut start = range.start;
        for hole in holes[find(holes, range).unwrap_or(holes.len())..].iter().take_while(|hole| hole.start < range.end)
        {
            rest.push(start..hole.start);
            start = hole.end;
        }
        rest.push(start..range.end);
    }
    merged(rest)
}
