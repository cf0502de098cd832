//! Between a raw number and its engineering value.

/// value = raw × scale + offset, or with `root`, √(raw − root) × scale + offset; kept from `low` to `high`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scaling {
    pub scale: f64,
    pub offset: f64,
    pub root: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
}

impl Scaling {
    pub fn linear(scale: f64, offset: f64) -> Self {
        Self { scale, offset, root: None, low: None, high: None }
    }

    pub fn value(&self, raw: f64) -> f64 {
        let value = self.root.map_or(raw, |root| (raw - root).max(0.0).sqrt()) * self.scale + self.offset;
        let value = self.low.map_or(value, |low| value.max(low));
        self.high.map_or(value, |high| value.min(high))
    }

    /// NaN for a value that no raw number gives.
    pub fn raw(&self, value: f64) -> f64 {
        let linear = (value - self.offset) / self.scale;
        match self.root {
            _ if self.low.is_some_and(|low| value < low) || self.high.is_some_and(|high| value > high) => f64::NAN,
            Some(_) if linear < 0.0 => f64::NAN,
            Some(root) => linear * linear + root,
            None => linear,
        }
    }
}
