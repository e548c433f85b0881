//! Capture time.

use std::cell::Cell;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// Nanoseconds since the Unix epoch.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Timestamp(pub i64);

impl Timestamp {
    /// Clamps a time that a damaged file puts outside the years 1677 to 2262.
    pub fn from_nanos(nanos: i128) -> Self {
        Self(nanos.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    }

    /// Zero when the clock ran backwards, as it does in merged captures.
    #[inline]
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0).max(0) as u64)
    }

    #[inline]
    pub fn after(self, span: Duration) -> Self {
        Self::from_nanos(i128::from(self.0) + span.as_nanos() as i128)
    }

    pub fn seconds(self) -> i64 {
        self.0.div_euclid(NANOS_PER_SECOND)
    }

    pub fn subsec_nanos(self) -> u32 {
        self.0.rem_euclid(NANOS_PER_SECOND) as u32
    }

    fn civil(self) -> jiff::Timestamp {
        jiff::Timestamp::from_nanosecond(self.0.into()).unwrap_or_default()
    }

    /// As it displays itself, but quickly.
    #[inline]
    pub fn rfc3339(self) -> [u8; 30] {
        thread_local! {
            /// The text of a second, which many times in a row share.
            static LATEST: Cell<Option<(i64, [u8; 30])>> = const { Cell::new(None) };
        }
        let mut text = match LATEST.get() {
            Some((second, text)) if second == self.seconds() => text,
            _ => {
                // All years in range have four digits, so the length is always the same.
                let text = self.to_string().into_bytes().try_into().unwrap_or([b'?'; 30]);
                LATEST.set(Some((self.seconds(), text)));
                text
            }
        };
        text[20..29].copy_from_slice(&digits::<9>(self.subsec_nanos()));
        text
    }

    /// `10:00:00.123`, in UTC.
    pub fn time_of_day(self) -> String {
        String::from_utf8_lossy(&self.rfc3339()[11..23]).into_owned()
    }
}

/// The last digits of a number, with zeros in front.
#[inline]
pub fn digits<const COUNT: usize>(mut number: u32) -> [u8; COUNT] {
    let mut digits = [0; COUNT];
    for digit in digits.iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
    digits
}

/// RFC 3339 in UTC, with nine decimals.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.9}", self.civil())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_rfc_3339_at_the_extremes_too() {
        let time = Timestamp(1_767_607_200_123_456_000);
        assert_eq!(time.to_string(), "2026-01-05T10:00:00.123456000Z");
        assert_eq!(time.time_of_day(), "10:00:00.123");
        assert!(Timestamp::from_nanos(i128::MAX).to_string().starts_with("2262-"));
        assert!(Timestamp::from_nanos(i128::MIN).to_string().starts_with("1677-"));
    }
}
