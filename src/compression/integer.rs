//! Prefixed integers (RFC 7541 §5.1).

use super::ErrorKind;

/// Reads the integer whose prefix is the low `prefix_bits` (1 to 8) of `wire[*at]`.
#[inline(always)]
pub fn read(wire: &[u8], at: &mut usize, prefix_bits: u8) -> Result<u32, ErrorKind> {
    let full = (1u32 << prefix_bits) - 1;
    let prefix = u32::from(*wire.get(*at).ok_or(ErrorKind::Truncated)?) & full;
    *at += 1;
    if prefix < full { Ok(prefix) } else { read_groups(wire, at, full) }
}

/// Adds 7-bit groups, lowest first, to `base`.
pub fn read_groups(wire: &[u8], at: &mut usize, base: u32) -> Result<u32, ErrorKind> {
    let mut value = u64::from(base);
    // Groups of zeros are legal padding, so the count is bounded apart from the value.
    for shift in (0..63).step_by(7) {
        let byte = *wire.get(*at).ok_or(ErrorKind::Truncated)?;
        *at += 1;
        value += u64::from(byte & 0x7f) << shift;
        let fitted = u32::try_from(value).map_err(|_| ErrorKind::IntegerOverflow)?;
        if byte & 0x80 == 0 {
            return Ok(fitted);
        }
    }
    Err(ErrorKind::IntegerOverflow)
}

/// Writes `value` with a prefix of `prefix_bits` (1 to 8) under the high bits `pattern`.
pub fn write(out: &mut Vec<u8>, pattern: u8, prefix_bits: u8, value: usize) {
    let full = (1usize << prefix_bits) - 1;
    out.push(pattern | value.min(full) as u8);
    if value >= full {
        write_groups(out, value - full);
    }
}

/// The bytes that [`write`] takes.
#[inline]
pub fn len(prefix_bits: u8, value: usize) -> usize {
    let rest = value.checked_sub((1 << prefix_bits) - 1);
    1 + rest.map_or(0, |rest| rest.max(1).ilog2() as usize / 7 + 1)
}

pub fn write_groups(out: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn boundaries_round_trip() {
        for prefix_bits in 1..=8 {
            let full = (1u32 << prefix_bits) - 1;
            for value in [0, full - 1, full, full + 127, full + 128, 1337, u32::MAX] {
                let (mut wire, mut at) = (Vec::new(), 0);
                write(&mut wire, 0, prefix_bits, value as usize);
                assert_eq!(read(&wire, &mut at, prefix_bits), Ok(value));
                assert_eq!(at, wire.len());
                assert_eq!(len(prefix_bits, value as usize), wire.len());
            }
        }
    }

    #[test]
    fn faults_are_told_apart() {
        let read = |wire: &[u8]| read(wire, &mut 0, 5);
        assert_eq!(read(&[0x1f, 0x9a, 0x0a]), Ok(1337));
        assert_eq!(read(&[0x1f, 0x9a]), Err(ErrorKind::Truncated));
        assert_eq!(read(&[0x1f, 0xff, 0xff, 0xff, 0xff, 0x0f]), Err(ErrorKind::IntegerOverflow));
        assert_eq!(
            read(&[[0x1f].as_slice(), &[0x80; 20]].concat()),
            Err(ErrorKind::IntegerOverflow)
        );
    }
}
