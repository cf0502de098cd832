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
        let position = u32::try_from(index.checked_sub(self.lower.into())?).ok()?;
        (position < self.len).then(|| position * self.stride)
    }
}
