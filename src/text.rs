//! Captured bytes and figures as text that is safe and easy to read on a terminal.

use std::borrow::Cow;
use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Whether a terminal would act on the character, or reorder or hide text because of it.
pub fn is_unsafe(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{2069}')
}

/// Like `any`, in blocks of fixed length, which are vectorised. `is_wanted` should not branch.
#[inline(always)]
pub fn has_byte(bytes: &[u8], is_wanted: impl Fn(u8) -> bool + Copy) -> bool {
    #[inline(always)]
    fn scan<const LEN: usize>(block: &[u8; LEN], is_wanted: impl Fn(u8) -> bool) -> bool {
        block.iter().fold(0, |seen, &byte| seen | u8::from(is_wanted(byte))) != 0
    }
    // The last block overlaps the others, in the place of a loop over the remainder.
    if let Some(last) = bytes.last_chunk::<32>() {
        bytes.as_chunks::<32>().0.iter().any(|it| scan(it, is_wanted)) || scan(last, is_wanted)
    } else if let Some((first, last)) = bytes.first_chunk::<16>().zip(bytes.last_chunk::<16>()) {
        scan(first, is_wanted) | scan(last, is_wanted)
    } else if let Some((first, last)) = bytes.first_chunk::<8>().zip(bytes.last_chunk::<8>()) {
        scan(first, is_wanted) | scan(last, is_wanted)
    } else {
        bytes.iter().any(|&byte| is_wanted(byte))
    }
}

#[inline]
pub fn is_printable_ascii(byte: u8) -> bool {
    (b' '..=b'~').contains(&byte)
}

/// The bytes as one line, with unsafe characters and invalid UTF-8 as escapes.
pub fn printable(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes)
        && (!has_byte(bytes, |byte| !is_printable_ascii(byte)) || !text.contains(is_unsafe))
    {
        return Cow::Borrowed(text);
    }
    let mut shown = String::with_capacity(bytes.len() + 8);
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            let _ = match c {
                _ if !is_unsafe(c) => shown.write_char(c),
                _ if c.is_ascii() => write!(shown, "{}", (c as u8).escape_ascii()),
                _ => write!(shown, "{}", c.escape_unicode()),
            };
        }
        let _ = write!(shown, "{}", chunk.invalid().escape_ascii());
    }
    Cow::Owned(shown)
}

/// Text is UTF-8 with no control character but tabs and line ends. It may still need
/// [`printable`] before a terminal sees it.
pub fn as_text(bytes: &[u8]) -> Option<&str> {
    let is_binary =
        |byte: u8| byte.is_ascii_control() & (byte != b'\t') & (byte != b'\n') & (byte != b'\r');
    if has_byte(bytes, is_binary) { None } else { str::from_utf8(bytes).ok() }
}

/// The start of the bytes, printable, for quoting in a message.
pub fn excerpt(bytes: &[u8]) -> String {
    const COLUMNS: usize = 120;
    truncate(&printable(&bytes[..bytes.len().min(4 * COLUMNS + 4)]), COLUMNS).into_owned()
}

/// A text file as editors and PowerShell save it, without its byte order mark and in UTF-8.
pub fn from_saved(bytes: Vec<u8>) -> Vec<u8> {
    let from_utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = rest.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units).into_bytes()
    };
    match &bytes[..] {
        [0xef, 0xbb, 0xbf, rest @ ..] => rest.to_vec(),
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes),
        _ => bytes,
    }
}

pub fn file_name(path: &Path) -> String {
    printable(path.as_os_str().as_encoded_bytes()).into_owned()
}

/// At most `columns` terminal cells of the text, ending in `…` if it was cut.
pub fn truncate(text: &str, columns: usize) -> Cow<'_, str> {
    if text.width() <= columns {
        return Cow::Borrowed(text);
    }
    let mut used = 1;
    let fits = |c: &char| {
        used += c.width().unwrap_or(0);
        used <= columns
    };
    let ellipsis = (columns > 0).then_some('…');
    Cow::Owned(text.chars().take_while(fits).chain(ellipsis).collect())
}

/// `1,234,567`.
pub fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// `1 packet`, `2,000 packets`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// What `push` appends, by itself. Lists append their millions of figures without `fmt`, which is slow.
pub fn pushed<T>(push: fn(&mut String, T), value: T) -> String {
    let mut text = String::new();
    push(&mut text, value);
    text
}

#[inline]
pub fn push_number(out: &mut String, number: u64) {
    itoa::Buffer::new().format(number).chars().for_each(|digit| out.push(digit));
}

/// With one decimal, rounded as a float would be.
fn push_thousandths(out: &mut String, count: u64) {
    if count % 100 == 50 {
        return out.push_str(&format!("{:.1}", count as f64 / 1e3));
    }
    let tenths = (count + 50) / 100;
    push_number(out, tenths / 10);
    out.extend(['.', char::from(b'0' + (tenths % 10) as u8)]);
}

pub fn push_size(out: &mut String, bytes: u64) {
    match bytes {
        0..1000 => {
            push_number(out, bytes);
            out.push_str(" B");
        }
        1000..999_950 => {
            push_thousandths(out, bytes);
            out.push_str(" kB");
        }
        999_950..999_950_000 => out.push_str(&format!("{:.1} MB", bytes as f64 / 1e6)),
        _ => out.push_str(&format!("{:.1} GB", bytes as f64 / 1e9)),
    }
}

/// `512 B`, `1.5 kB`, `65.0 MB`.
pub fn size(bytes: u64) -> String {
    pushed(push_size, bytes)
}

pub fn push_duration(out: &mut String, span: Duration) {
    match span.as_micros() {
        micros @ 0..1000 => {
            push_number(out, micros as u64);
            out.push_str(" µs");
        }
        micros @ 1000..999_950 => {
            push_thousandths(out, micros as u64);
            out.push_str(" ms");
        }
        _ => out.push_str(&format!("{:.2} s", span.as_secs_f64())),
    }
}

/// `250 µs`, `12.5 ms`, `3.20 s`.
pub fn duration(span: Duration) -> String {
    pushed(push_duration, span)
}

/// As the address displays itself.
pub fn push_ip(out: &mut String, address: IpAddr) {
    let IpAddr::V4(address) = address else { return out.push_str(&address.to_string()) };
    for (place, octet) in address.octets().into_iter().enumerate() {
        if place > 0 {
            out.push('.');
        }
        push_number(out, octet.into());
    }
}

/// As the address displays itself.
pub fn push_address(out: &mut String, address: SocketAddr) {
    if address.is_ipv6() {
        return out.push_str(&address.to_string());
    }
    push_ip(out, address.ip());
    out.push(':');
    push_number(out, address.port().into());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_and_invalid_bytes_are_escaped() {
        assert_eq!(printable("naïve \"x\"".as_bytes()), "naïve \"x\"");
        assert_eq!(printable(b"\x1b[2J\n\xff"), r"\x1b[2J\n\xff");
        assert_eq!(printable("a\u{202e}b\u{9b}".as_bytes()), r"a\u{202e}b\u{9b}");
    }

    #[test]
    fn truncation_counts_cells() {
        assert_eq!(truncate("日本語です", 6), "日本…");
        assert_eq!(truncate("abc", 3), "abc");
        assert_eq!(truncate("abc", 0), "");
    }

    #[test]
    fn a_byte_is_found_at_any_place_in_any_length() {
        for len in 0..100 {
            assert!(!has_byte(&vec![0; len], |byte| byte == 1));
            for place in 0..len {
                let bytes: Vec<_> = (0..len).map(|at| u8::from(at == place)).collect();
                assert!(has_byte(&bytes, |byte| byte == 1), "{place} of {len}");
            }
        }
    }

    #[test]
    fn tenths_round_as_floats_do() {
        for count in (1000..3000).chain(999_800..999_950) {
            assert_eq!(pushed(push_thousandths, count), format!("{:.1}", count as f64 / 1e3));
        }
    }

    #[test]
    fn addresses_read_as_they_display() {
        for text in ["0.9.10.255:0", "192.0.2.100:65535", "[2001:db8::1]:443"] {
            let address: SocketAddr = text.parse().unwrap();
            assert_eq!(pushed(push_address, address), text);
            assert_eq!(pushed(push_ip, address.ip()), address.ip().to_string());
        }
    }

    #[test]
    fn figures_read_naturally() {
        assert_eq!(counted(1_002_003, "packet"), "1,002,003 packets");
        assert_eq!(size(999_999), "1.0 MB");
        assert_eq!(duration(Duration::from_micros(12_540)), "12.5 ms");
    }
}
