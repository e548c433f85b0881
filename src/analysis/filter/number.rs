//! Numbers in filters and in field values, held exactly.

/// Digits after the point that count.
const PLACES: usize = 18;
const ONE: i128 = 10i128.pow(PLACES as u32);

/// A decimal in fixed point. A float would round 64-bit ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Number(i128);

impl From<u64> for Number {
    fn from(whole: u64) -> Self {
        Self(i128::from(whole) * ONE)
    }
}

impl Number {
    /// A field's value, such as `300`, `-1` or `0.25`.
    pub fn decimal(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?;
        let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        if digits == "." || !whole.bytes().chain(fraction.bytes()).all(|b| b.is_ascii_digit()) {
            return None;
        }
        let whole: u64 = if digits.starts_with('.') { 0 } else { whole.parse().ok()? };
        let places = fraction.bytes().chain(std::iter::repeat(b'0')).take(PLACES);
        let size = Self::from(whole).0 + places.fold(0, |sum, b| sum * 10 + i128::from(b - b'0'));
        Some(Self(if text.starts_with('-') { -size } else { size }))
    }

    /// As Wireshark reads one: also `0x1f`, `0b11`, and octal after a leading zero.
    pub fn literal(text: &[u8]) -> Option<Self> {
        let (digits, radix) = match text {
            [b'0', b'x' | b'X', digits @ ..] => (digits, 16),
            [b'0', b'b' | b'B', digits @ ..] => (digits, 2),
            _ if is_octal(text) => (text, 8),
            _ => return Self::decimal(text),
        };
        u64::from_str_radix(str::from_utf8(digits).ok()?, radix).ok().map(Self::from)
    }
}

pub(super) fn is_octal(text: &[u8]) -> bool {
    matches!(text, [b'0', _, ..]) && text.iter().all(u8::is_ascii_digit)
}
