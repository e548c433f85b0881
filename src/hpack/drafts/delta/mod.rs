//! draft-rpeon-httpbis-header-compression-01, as its examples and its author's program have it.

mod decoder;
mod encoder;
mod store;

pub use decoder::Decoder;
pub use encoder::Encoder;

use super::tables::delta as tables;
use crate::compression::history::{History, Numbering};
use crate::compression::huffman::Code;
use crate::compression::{Header, HeaderList};
use crate::hpack::Context;

/// The index of the first stored entry, and the one that follows 65535.
const FIRST_STORED: u16 = tables::STATIC_TABLE.len() as u16;
const COOKIE: &[u8] = b"cookie";
const CRUMB_SEPARATOR: &[u8] = b"; ";

/// An opcode is twice its operation, plus 1 if it is ephemeral. The grammar has the last two
/// operations the other way round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Operation {
    Toggle,
    ToggleRange,
    Clone,
    KeyValue,
}

const OPERATIONS: [Operation; 4] =
    [Operation::Toggle, Operation::ToggleRange, Operation::Clone, Operation::KeyValue];
const OPCODE_NAMES: [&str; 8] =
    ["stoggl", "etoggl", "strang", "etrang", "sclone", "eclone", "skvsto", "ekvsto"];

fn code(context: Context) -> &'static Code {
    match context {
        Context::Request => &tables::REQUEST_HUFFMAN,
        Context::Response => &tables::RESPONSE_HUFFMAN,
    }
}

pub fn history() -> History {
    History::new(Numbering::Fixed { first: FIRST_STORED }, &[])
}

/// The fields with every cookie cut into crumbs, so that [`join_cookies`] loses no byte.
pub fn split_cookies<'a>(fields: &[Header<'a>]) -> Vec<Header<'a>> {
    let mut pieces = Vec::with_capacity(fields.len());
    for &Header { name, mut value } in fields {
        while name == COOKIE
            && let Some(end) = memchr::memmem::find(value, CRUMB_SEPARATOR)
        {
            pieces.push(Header { name, value: &value[..end] });
            value = &value[end + CRUMB_SEPARATOR.len()..];
        }
        pieces.push(Header { name, value });
    }
    pieces
}

/// The fields with all crumbs as one cookie, in the place of the first.
pub fn join_cookies(pieces: &[Header]) -> HeaderList {
    let crumbs = pieces.iter().filter(|piece| piece.name == COOKIE).map(|piece| piece.value);
    let cookie = crumbs.collect::<Vec<_>>().join(CRUMB_SEPARATOR);
    let mut cookie = Some(Header { name: COOKIE, value: &cookie });
    pieces
        .iter()
        .filter_map(|piece| if piece.name == COOKIE { cookie.take() } else { Some(*piece) })
        .collect()
}
