//! Header blocks in hex, as people paste them, and header lists as `name: value` lines.

use crate::compression::{Header, HeaderList};
use crate::text;

/// How a block of no bytes is written, since a blank line only separates.
pub const EMPTY_BLOCK: &str = "\"\"";
/// The bytes on a full line of Wireshark's or `hexdump -C`'s output.
const DUMP_WIDTH: usize = 16;

/// A line of pasted text that cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {fault}")]
pub struct PasteError {
    /// From 1.
    pub line: usize,
    pub fault: Fault,
}

/// What is wrong with a line of pasted text.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("`{0}` is not hex")]
    NotHex(String),
    #[error("`{0}` has an odd number of hex digits")]
    OddDigits(String),
    #[error("the dump goes on at offset {found:#x}, but the line before ends at {expected:#x}")]
    Offset { found: usize, expected: usize },
    #[error("`{0}` is not of the form `name: value`")]
    NotField(String),
    #[error("`{0}` is no field name, as it has a space; take off any prefix, such as curl's `>`")]
    SpacedName(String),
}

/// What the line before has left open.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Open {
    Nothing,
    /// Any more bytes belong to the same block.
    Block,
    /// So does a line of a dump with this offset.
    Dump(usize),
}

/// The blocks in a text. Each line is one, except that a dump runs on until its offsets start
/// again, and a line that ends in `,`, `\` or a `|` column runs on into the next.
pub fn hex_blocks(text: &str) -> Result<Vec<Vec<u8>>, PasteError> {
    let (mut blocks, mut open) = (Vec::new(), Open::Nothing);
    for (number, line) in text.lines().enumerate() {
        open = hex_line(line.trim(), open, &mut blocks)
            .map_err(|fault| PasteError { line: number + 1, fault })?;
    }
    Ok(blocks)
}

fn hex_line(line: &str, open: Open, blocks: &mut Vec<Vec<u8>>) -> Result<Open, Fault> {
    let line =
        line.strip_prefix("<Buffer ").and_then(|rest| rest.strip_suffix('>')).unwrap_or(line);
    let (bytes, continues, open) = if let Some(bytes) = python_bytes(line) {
        (bytes, false, Open::Nothing)
    } else if let Some(dump) = DumpLine::of(line, open) {
        let bytes = dump.bytes()?;
        let continues = match open {
            Open::Dump(expected) if dump.offset != 0 && dump.offset != expected => {
                return Err(Fault::Offset { found: dump.offset, expected });
            }
            Open::Dump(_) => dump.offset != 0,
            _ => false,
        };
        let end = dump.offset.saturating_add(bytes.len());
        (bytes, continues, Open::Dump(end))
    } else {
        let remark = [line.find(['|', '#']), line.find("/*")].into_iter().flatten().min();
        let (digits, remark) = line.split_at(remark.unwrap_or(line.len()));
        // What comes before a brace declares an array.
        let digits = digits.rsplit('{').next().unwrap_or(digits).trim();
        let runs_on = digits.ends_with([',', '\\']) || remark.starts_with('|');
        let bytes = plain_bytes(digits.trim_end_matches('\\'))?;
        if bytes.is_empty() && digits != EMPTY_BLOCK {
            return Ok(Open::Nothing);
        }
        (bytes, open == Open::Block, if runs_on { Open::Block } else { Open::Nothing })
    };
    match blocks.last_mut() {
        Some(block) if continues => block.extend(bytes),
        _ => blocks.push(bytes),
    }
    Ok(open)
}

/// Hex digits among separators, with or without `0x` or `\x` before them.
fn plain_bytes(line: &str) -> Result<Vec<u8>, Fault> {
    let mut bytes = Vec::new();
    for word in line.split(|c: char| c.is_whitespace() || ",:;-\"'[]}".contains(c)) {
        let marked = word.to_ascii_lowercase().replace("\\x", " ").replace("0x", " ");
        for (position, digits) in marked.split(' ').enumerate() {
            if !is_hex(digits) {
                return Err(Fault::NotHex(text::excerpt(word.as_bytes())));
            }
            let padding = if position > 0 && digits.len() == 1 { "0" } else { "" };
            let decoded = hex::decode(format!("{padding}{digits}"));
            bytes.extend(decoded.map_err(|_| Fault::OddDigits(text::excerpt(word.as_bytes())))?);
        }
    }
    Ok(bytes)
}

/// A `bytes` as Python prints it, where a printable byte stands for itself.
fn python_bytes(line: &str) -> Option<Vec<u8>> {
    let [b'b', open @ (b'\'' | b'"'), text @ .., close] = line.as_bytes() else { return None };
    let (mut rest, mut bytes) = (text, Vec::new());
    while !rest.is_empty() {
        let (byte, len) = match *rest {
            [b'\\', b'x', high, low, ..] => (hex::decode([high, low]).ok()?[0], 4),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', byte @ (b'\\' | b'\'' | b'"'), ..] => (byte, 2),
            [b'\\', ..] | [] => return None,
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[len..];
    }
    (open == close).then_some(bytes)
}

fn is_hex(word: &str) -> bool {
    word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// An offset, bytes, and perhaps the same bytes as text.
struct DumpLine<'a> {
    offset: usize,
    /// As from xxd and tcpdump, where two spaces end the bytes. Others have two in the middle.
    has_colon: bool,
    rest: &'a str,
}

impl<'a> DumpLine<'a> {
    fn of(line: &'a str, open: Open) -> Option<Self> {
        let (word, rest) = line.split_once([' ', '\t']).unwrap_or((line, ""));
        let has_colon = word.ends_with(':');
        let digits = word.strip_suffix(':').map_or(word, |word| word.trim_start_matches("0x"));
        let offset = usize::from_str_radix(digits, 16).ok().filter(|_| digits.len() >= 4)?;
        let is_expected = open == Open::Dump(offset);
        let is_dump = match rest.split_whitespace().next() {
            // `hexdump` ends with the length alone.
            None => is_expected,
            Some(_) if has_colon => true,
            Some(first) => {
                let is_set_apart = rest.starts_with(' ') && offset % DUMP_WIDTH == 0;
                first.len() == 2 && (is_expected || is_set_apart || offset == 0)
            }
        };
        is_dump.then_some(Self { offset, has_colon, rest: rest.trim_start() })
    }

    fn bytes(&self) -> Result<Vec<u8>, Fault> {
        let (first, rest) = self.rest.split_once("  ").unwrap_or((self.rest, ""));
        let mut bytes = plain_bytes(first)?;
        if !self.has_colon && bytes.len() == DUMP_WIDTH / 2 && !rest.starts_with([' ', '|']) {
            bytes.extend(plain_bytes(rest.split("  ").next().unwrap_or(rest))?);
        }
        Ok(bytes)
    }
}

/// Header lists from `name: value` lines, with a blank line after each list but the last.
pub fn header_lists(text: &[u8]) -> Result<Vec<HeaderList>, PasteError> {
    let (mut lists, mut is_open) = (Vec::<HeaderList>::new(), false);
    for (number, line) in text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii).enumerate() {
        if line.is_empty() {
            is_open = false;
            continue;
        }
        // The name of a pseudo-header starts with a colon.
        let Some(colon) = line[1..].iter().position(|&byte| byte == b':').map(|at| at + 1) else {
            let fault = Fault::NotField(text::excerpt(line));
            return Err(PasteError { line: number + 1, fault });
        };
        if !std::mem::replace(&mut is_open, true) {
            lists.push(HeaderList::default());
        }
        let name = line[..colon].trim_ascii().to_ascii_lowercase();
        if name.iter().any(u8::is_ascii_whitespace) {
            let fault = Fault::SpacedName(text::excerpt(&name));
            return Err(PasteError { line: number + 1, fault });
        }
        if let Some(list) = lists.last_mut() {
            list.push(Header { name: &name, value: line[colon + 1..].trim_ascii() });
        }
    }
    Ok(lists)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blocks(text: &str) -> Vec<String> {
        hex_blocks(text).unwrap().iter().map(hex::encode).collect()
    }

    #[test]
    fn a_name_with_a_space_is_refused() {
        for line in ["> host: h", "GET http://h/ HTTP/1.1"] {
            let error = header_lists(format!("a: b\n{line}").as_bytes()).err().unwrap();
            assert!(matches!(error, PasteError { line: 2, fault: Fault::SpacedName(_) }));
        }
    }

    #[test]
    fn what_python_and_node_print_is_read() {
        assert_eq!(blocks(r"b'\x82A\n#|\\\''"), ["82410a237c5c27"]);
        assert_eq!(blocks("<Buffer 82 86>"), ["8286"]);
    }

    #[test]
    fn every_usual_spelling_gives_the_same_bytes() {
        for text in [
            "82860fab",
            " 82 86 0F AB\r\n",
            "8286 0fab # a remark",
            "82:86:0f:ab",
            "82-86-0F-AB",
            "0x82860fab",
            "[0x82, 0X86, 0xf, 0xAB]",
            r#""\x82\x86\x0f\xab""#,
            "\"\\x82\\x86\" \\\n\"\\x0f\\xab\"",
            "char bytes[] = {\n  0x82, 0x86, /* .. */\n  0x0f, 0xab\n};",
            "8286 | ..\n0fab | ..",
        ] {
            assert_eq!(blocks(text), ["82860fab"], "{text}");
        }
    }

    #[test]
    fn a_dump_loses_its_offsets_and_its_text_even_where_that_looks_like_hex() {
        for text in [
            "00000000: 6162 2063 6420 6566 2030 3120 3233 2034  ab cd ef 01 23 4\n\
             00000010: 6162                                     ab",
            "\t0x0040:  6162 2063 6420 6566 2030 3120 3233 2034  ab.cd.ef.01.23.4\n\
             \t0x0050:  6162                                     ab",
            "0000   61 62 20 63 64 20 65 66 20 30 31 20 32 33 20 34   ab cd ef 01 23 4\n\
             0010   61 62                                             ab",
            "0030  61 62 20 63 64 20 65 66  20 30 31 20 32 33 20 34   ab cd ef  01 23 4\n\
             0040  61 62                                              ab",
            "00000000  61 62 20 63 64 20 65 66  20 30 31 20 32 33 20 34  |ab cd ef 01 23 4|\n\
             00000010  61 62                                             |ab|\n\
             00000012",
        ] {
            assert_eq!(blocks(text), [hex::encode("ab cd ef 01 23 4ab")], "{text}");
        }
    }

    #[test]
    fn lines_and_dumps_are_separate_blocks() {
        assert_eq!(blocks("82\n\n8486 41\n\"\"\n"), ["82", "848641", ""]);
        assert_eq!(blocks("0000   82   .\n0000   84   .\n86"), ["82", "84", "86"]);
    }

    #[test]
    fn a_fault_names_its_line_and_word() {
        let message = |text| hex_blocks(text).unwrap_err().to_string();
        assert_eq!(message("82\n82 8g"), "line 2: `8g` is not hex");
        assert_eq!(message("828"), "line 1: `828` has an odd number of hex digits");
        assert!(message("0000  82\n0020  84").contains("offset 0x20"));
    }

    #[test]
    fn no_text_panics() {
        let mut rng = fastrand::Rng::with_seed(5);
        let pieces =
            ["0000", "ffffffffffffffff", ":", " ", "  ", "\n", "8a", "0x", "\\", "é", "|", "{"];
        let read = (0..5000).filter(|_| {
            let text: String = (0..8).filter_map(|_| rng.choice(pieces)).collect();
            hex_blocks(&text).is_ok() | header_lists(text.as_bytes()).is_ok()
        });
        assert!(read.count() > 500);
    }

    #[test]
    fn blank_lines_separate_header_lists() {
        let lists = header_lists(b":path: /a:b\r\nHost:x\n\n\nempty:\n").unwrap();
        let header = |name, value| Header { name, value };
        assert_eq!(lists[0].headers(), [header(b":path", b"/a:b"), header(b"host", b"x")]);
        assert_eq!(lists[1].headers(), [header(b"empty", b"")]);
        assert_eq!(header_lists(b"a: b\n:oops").unwrap_err().line, 2);
    }
}
