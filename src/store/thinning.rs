//! Thins samples to a number of points without losing a peak or a gap.

use super::{Mark, Point};
use crate::value::{Type, json};

/// Of each slice of time it keeps the least, the greatest, the first that is not good, and the last.
const KEPT: usize = 4;

pub struct Thinner {
    ty: Type,
    limit: usize,
    /// In order of time. Thinned whenever there are too many.
    points: Vec<Point>,
    pub is_thinned: bool,
}

impl Thinner {
    pub fn new(ty: Type, limit: usize) -> Self {
        Self { ty, limit: limit.max(KEPT), points: Vec::new(), is_thinned: false }
    }

    pub fn push(&mut self, point: Point) {
        self.points.push(point);
        if self.points.len() >= 16 * self.limit {
            self.thin(8 * self.limit);
        }
    }

    pub fn finish(&mut self) -> Vec<Point> {
        if self.points.len() > self.limit {
            self.thin(self.limit);
        }
        std::mem::take(&mut self.points)
    }

    fn thin(&mut self, limit: usize) {
        let (first, last) = (self.points[0].time, self.points[self.points.len() - 1].time);
        let width = last.abs_diff(first) / (limit / KEPT) as u64 + 1;
        let mut kept = Vec::with_capacity(limit);
        for slice in self.points.chunk_by(|a, b| a.time.abs_diff(first) / width == b.time.abs_diff(first) / width) {
            let sizes = slice
                .iter()
                .enumerate()
                .filter_map(|(at, point)| Some((at, json::magnitude(&self.ty, point.words.as_ref()?[0])?)));
            let extremes = [sizes.clone().min_by(|a, b| a.1.total_cmp(&b.1)), sizes.max_by(|a, b| a.1.total_cmp(&b.1))];
            let trouble = slice
                .iter()
                .position(|point| point.mark == Mark::Bad)
                .or(slice.iter().position(|point| point.mark != Mark::Good));
            let mut chosen: Vec<usize> =
                extremes.into_iter().flatten().map(|(at, _)| at).chain(trouble).chain([slice.len() - 1]).collect();
            chosen.sort_unstable();
            chosen.dedup();
            kept.extend(chosen.into_iter().map(|at| slice[at].clone()));
        }
        (self.points, self.is_thinned) = (kept, true);
    }
}

#[cfg(test)]
mod tests;
