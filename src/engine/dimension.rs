//! One index of an array.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Dimension {
    pub lower: i32,
    pub len: u32,
    pub stride: u32,
}

impl Dimension {
    /// How far the element `index` is from the first.
    #[inline]
    pub fn offset(self, index: i64) -> Option<u32> {
        let position = index.wrapping_sub(self.lower.into()) as u64;
        (position < self.len.into()).then(|| position as u32 * self.stride)
    }
}
