//! Multipart bodies (RFC 2046 §5.1), which 5G cores use to put binary messages beside JSON.

use memchr::memmem;

use super::{Decoding, MediaType, split_at_byte};
use crate::compression::{Header, HeaderList};
use crate::limits;

#[derive(Clone, Debug, Default)]
pub struct Part {
    /// As sent, but for folded lines, which are joined.
    pub headers: HeaderList,
    /// With the part's own `content-encoding` undone.
    pub content: Vec<u8>,
}

/// A line that starts a part or ends the last one.
struct Delimiter {
    /// Of the line break before it, which belongs to it.
    start: usize,
    end: usize,
    is_last: bool,
}

/// Without a media type, which the capture may have lost, the first line must be a boundary and
/// the last line must close it.
fn evident_boundary(content: &[u8]) -> Option<&[u8]> {
    let content = content.trim_ascii();
    let line = split_at_byte(content, b'\n').0.trim_ascii_end();
    let is_closed = content.strip_suffix(b"--")?.strip_suffix(line)?.ends_with(b"\n");
    // RFC 2046 §5.1.1 allows 70 characters. A rule of dashes in plain text is no boundary.
    let is_name = |name: &&[u8]| name.len() <= 70 && name.iter().any(u8::is_ascii_alphanumeric);
    line.strip_prefix(b"--").filter(is_name).filter(|_| is_closed)
}

pub(super) fn split(
    content: &[u8],
    media_type: Option<&MediaType>,
    decoding: &mut Decoding,
) -> Vec<Part> {
    let mut parts = Vec::new();
    let boundary = match media_type {
        Some(media) if media.essence.starts_with("multipart/") && !content.is_empty() => {
            media.parameter("boundary")
        }
        None if evident_boundary(content).is_some() => evident_boundary(content),
        _ => return parts,
    };
    let Some(boundary) = boundary.filter(|name| !name.is_empty()) else {
        decoding.fault("the multipart content type has no boundary".to_owned());
        return parts;
    };
    let marker = [b"--", boundary].concat();
    let mut delimiters = memmem::find_iter(content, &marker)
        .filter_map(|at| Delimiter::at(content, at, at + marker.len()));
    let Some(mut before) = delimiters.next() else {
        decoding.cut("the multipart boundary is not in the body".to_owned());
        return parts;
    };
    while !before.is_last && decoding.has_room(parts.len(), "part") {
        let after = delimiters.next().unwrap_or_else(|| {
            decoding.cut("the multipart body has no closing boundary".to_owned());
            Delimiter { start: content.len(), end: content.len(), is_last: true }
        });
        let bytes = content.get(before.end..after.start).unwrap_or_default();
        parts.push(Part::parse(bytes, parts.len() + 1, decoding));
        before = after;
    }
    parts
}

impl Delimiter {
    /// The marker from `start` to `end` counts only on a line of its own. A bare LF ends one too.
    fn at(content: &[u8], start: usize, end: usize) -> Option<Self> {
        let start = match content[..start] {
            [] => 0,
            [.., b'\r', b'\n'] => start - 2,
            [.., b'\n'] => start - 1,
            _ => return None,
        };
        let (line, rest) = split_at_byte(&content[end..], b'\n');
        let is_last = line.starts_with(b"--");
        let end = content.len() - rest.len();
        (is_last || line.trim_ascii().is_empty()).then_some(Self { start, end, is_last })
    }
}

impl Part {
    fn parse(bytes: &[u8], number: usize, decoding: &mut Decoding) -> Self {
        let (mut lines, mut rest) = (Vec::<Vec<u8>>::new(), bytes);
        while !rest.is_empty() {
            let (line, after) = split_at_byte(rest, b'\n');
            let is_full = lines.len() == limits::PART_HEADERS;
            match (line, lines.last_mut()) {
                ([] | [b'\r'], _) => {
                    rest = after;
                    break;
                }
                ([b' ' | b'\t', ..], Some(folded)) => folded.extend(line.trim_ascii_end()),
                _ if !line.contains(&b':') => {
                    decoding
                        .cut(format!("the headers of part {number} do not end with a blank line"));
                    break;
                }
                _ if is_full => {
                    decoding.limit(format!(
                        "part {number} passes the limit of {} headers",
                        limits::PART_HEADERS
                    ));
                    break;
                }
                _ => lines.push(line.trim_ascii_end().to_vec()),
            }
            rest = after;
        }
        let headers = lines.iter().map(|line| {
            let (name, value) = split_at_byte(line, b':');
            Header { name: name.trim_ascii(), value: value.trim_ascii() }
        });
        let coding = headers.clone().find(|h| h.name.eq_ignore_ascii_case(b"content-encoding"));
        let what = format!("part {number}");
        let inflated = coding.and_then(|coding| decoding.undo(coding.value, rest, &what));
        Self { headers: headers.collect(), content: inflated.unwrap_or_else(|| rest.to_vec()) }
    }
}
