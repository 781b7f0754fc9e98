//! A value together with how fast it changes.

/// A dual number: `value` now, and `value + rate * t` after `t` seconds.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub struct Dual {
    /// The value at the reference time.
    pub value: f64,
    /// Its change in a second.
    pub rate: f64,
}

impl Dual {
    /// The value `seconds` after the reference time.
    pub fn after(self, seconds: f64) -> f64 {
        self.value + self.rate * seconds
    }

    /// The nearest that a DUAL32 term holds.
    #[must_use]
    pub fn to_dual32(self) -> Self {
        Self { value: (self.value as f32).into(), rate: (self.rate as f32).into() }
    }

    /// The nearest that a DUAL16 term holds: its rate is in hundredths, from -1.28 to 1.27.
    #[must_use]
    pub fn to_dual16(self) -> Self {
        Self::from_dual16(self.value as f32, self.hundredths())
    }

    pub(crate) fn hundredths(self) -> i8 {
        (self.rate * 100.0).round() as i8
    }

    pub(crate) fn from_dual16(value: f32, hundredths: i8) -> Self {
        Self { value: value.into(), rate: f64::from(hundredths) / 100.0 }
    }
}

/// A plain number does not change.
impl From<f64> for Dual {
    fn from(value: f64) -> Self {
        Self { value, rate: 0.0 }
    }
}
