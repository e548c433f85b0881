//! The six formats behind one decoder and one encoder.

use std::fmt;

use super::drafts::{self, Rules, delta, draft00, draft03, draft04, draft07};
use super::{Context, rfc7541};
use crate::compression::error::DraftFault;
use crate::compression::history::History;
use crate::compression::{Block, ErrorKind, Header, HeaderList};
use crate::{limits, text};

/// A header compression format: RFC 7541, or one that came before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    Delta,
    Draft00,
    Draft03,
    Draft04,
    Draft07,
    Rfc7541,
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Codec {
    /// Oldest first.
    pub const ALL: [Self; 6] =
        [Self::Delta, Self::Draft00, Self::Draft03, Self::Draft04, Self::Draft07, Self::Rfc7541];

    pub fn name(self) -> &'static str {
        match self {
            Self::Delta => "delta",
            Self::Draft00 => "draft-00",
            Self::Draft03 => "draft-03",
            Self::Draft04 => "draft-04",
            Self::Draft07 => "draft-07",
            Self::Rfc7541 => "rfc7541",
        }
    }

    fn draft_rules(self, context: Context) -> Option<Rules> {
        match self {
            Self::Draft00 => Some(draft00::rules(context)),
            Self::Draft03 => Some(draft03::rules(context)),
            Self::Draft04 => Some(draft04::rules(context)),
            Self::Draft07 => Some(draft07::rules()),
            Self::Delta | Self::Rfc7541 => None,
        }
    }

    /// A history for the blocks of a new [`Decoder`].
    pub fn history(self, context: Context) -> History {
        match self.draft_rules(context) {
            Some(rules) => rules.history(),
            None if self == Self::Delta => delta::history(),
            None => History::default(),
        }
    }

    /// Decoded fields as the application gets them: delta joins cookie crumbs.
    pub fn header_list(self, fields: &[Header]) -> HeaderList {
        if self == Self::Delta {
            delta::join_cookies(fields)
        } else {
            fields.iter().copied().collect()
        }
    }

    /// Whether two lists are the same to this format. Only RFC 7541 keeps the order of fields, and
    /// delta does not even keep that of a cookie's crumbs.
    pub fn same_fields(self, left: &[Header], right: &[Header]) -> bool {
        if self == Self::Rfc7541 {
            return left == right;
        }
        let [left, right] = [left, right].map(|fields| {
            let mut fields =
                if self == Self::Delta { delta::split_cookies(fields) } else { fields.to_vec() };
            fields.sort_unstable();
            fields
        });
        left == right
    }

    /// The part of this format's specification that a fault breaks.
    pub fn rule(self, kind: ErrorKind) -> String {
        use ErrorKind as E;
        let section = match (self, kind) {
            (Self::Rfc7541, _) => return kind.rule().to_owned(),
            (_, E::ListTooLarge | E::Draft(DraftFault::NamesTooLarge)) => {
                return "a limit of h2scope".to_owned();
            }
            (Self::Delta, E::Draft(DraftFault::NoSuchEntry(_))) => "§5",
            (Self::Delta, _) => "§6",
            (Self::Draft00, E::Truncated) => "§4",
            (Self::Draft00, E::IntegerOverflow) => "§4.2.1",
            (Self::Draft00, _) => "§3.2",
            (_, E::Truncated) => "§4",
            (_, E::IntegerOverflow) => "§4.1.1",
            (_, E::HuffmanPadding | E::HuffmanEos) => "§4.1.2",
            (_, E::ZeroIndex) => "§4.2",
            (Self::Draft03, _) => "§3.1.2",
            (_, E::BadIndex { .. } | E::Draft(DraftFault::NoSuchEntry(_))) => "§3.1.4",
            _ => "§4.4",
        };
        format!("{self} {section}")
    }

    /// Why this format cannot carry a field, if it cannot.
    fn objection(self, Header { name, value }: Header) -> Option<&'static str> {
        let is_text = |bytes| str::from_utf8(bytes).is_ok();
        match self {
            Self::Delta | Self::Draft00 if name.iter().any(u8::is_ascii_uppercase) => {
                Some("its names are in lower case")
            }
            Self::Draft03 if !draft03::is_header_name(name) => {
                Some("its names are tokens in lower case")
            }
            Self::Draft00 | Self::Draft03 if !(is_text(name) && is_text(value)) => {
                Some("its strings are UTF-8")
            }
            _ => None,
        }
    }
}

/// A table size that a format can be run with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TableSize(usize);

/// A table size above the limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a table size of {0} is above the limit of {limit} bytes", limit = limits::TABLE_SIZE)]
pub struct TableSizeError(u64);

impl TableSize {
    pub const DEFAULT: Self = Self(super::DEFAULT_TABLE_SIZE);

    pub fn new(size: u64) -> Result<Self, TableSizeError> {
        if size > limits::TABLE_SIZE as u64 {
            Err(TableSizeError(size))
        } else {
            Ok(Self(size as usize))
        }
    }

    pub fn get(self) -> usize {
        self.0
    }
}

/// Decodes the blocks of one direction. After a block with errors, later ones mean nothing.
pub struct Decoder(AnyDecoder);

enum AnyDecoder {
    Delta(delta::Decoder),
    Draft(drafts::Decoder),
    Rfc7541(rfc7541::Decoder),
}

/// Runs the same code on whichever variant `$any` is.
macro_rules! dispatch {
    ($kind:ident, $any:expr, $inner:ident => $body:expr) => {
        match $any {
            $kind::Delta($inner) => $body,
            $kind::Draft($inner) => $body,
            $kind::Rfc7541($inner) => $body,
        }
    };
}

impl Decoder {
    pub fn new(codec: Codec, context: Context, TableSize(size): TableSize) -> Self {
        Self(match codec.draft_rules(context) {
            Some(rules) => AnyDecoder::Draft(drafts::Decoder::new(rules, size)),
            None if codec == Codec::Delta => AnyDecoder::Delta(delta::Decoder::new(context, size)),
            None => AnyDecoder::Rfc7541(rfc7541::Decoder::new(size)),
        })
    }

    /// Sets the table's limit, and the most that a block may ask for, from the next block on.
    pub fn set_table_size(&mut self, size: TableSize) {
        dispatch!(AnyDecoder, &mut self.0, decoder => decoder.set_table_size(size.0));
    }

    /// `packet` is remembered with the entries that the block inserts; initial ones have 0.
    pub fn decode(&mut self, wire: &[u8], packet: u64, block: &mut Block) {
        dispatch!(AnyDecoder, &mut self.0, decoder => decoder.decode(wire, packet, block));
    }
}

/// Why a header list cannot be encoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EncodeError {
    /// `field` counts from 1.
    #[error("{codec} cannot carry field {field} ({name}): {objection}")]
    Field { codec: Codec, field: usize, name: String, objection: &'static str },
    #[error("the list passes the header list limit of {} bytes", limits::HEADER_LIST)]
    ListTooLarge,
}

/// Encodes the header lists of one direction, one at a time.
pub struct Encoder {
    codec: Codec,
    any: AnyEncoder,
}

enum AnyEncoder {
    Delta(Box<delta::Encoder>),
    Draft(Box<drafts::Encoder>),
    Rfc7541(Box<rfc7541::Encoder>),
}

impl Encoder {
    /// The decoder knows `size` already.
    pub fn new(codec: Codec, context: Context, TableSize(size): TableSize) -> Self {
        let any = match codec.draft_rules(context) {
            Some(rules) => AnyEncoder::Draft(drafts::Encoder::new(rules, size).into()),
            None if codec == Codec::Delta => {
                AnyEncoder::Delta(delta::Encoder::new(context, size).into())
            }
            None => AnyEncoder::Rfc7541(rfc7541::Encoder::new(size).into()),
        };
        Self { codec, any }
    }

    /// Sets the table's limit from the next block on, which says so if the format has a way.
    pub fn set_table_size(&mut self, size: TableSize) {
        dispatch!(AnyEncoder, &mut self.any, encoder => encoder.set_table_size(size.0));
    }

    /// Appends a block to `out`. A refused list leaves the encoder as it was.
    pub fn encode(&mut self, fields: &[Header], out: &mut Vec<u8>) -> Result<(), EncodeError> {
        let codec = self.codec;
        for (position, &field) in fields.iter().enumerate() {
            if let Some(objection) = codec.objection(field) {
                let name = text::excerpt(field.name);
                return Err(EncodeError::Field { codec, field: position + 1, name, objection });
            }
        }
        let size = |fields: &[Header]| fields.iter().map(|field| field.size()).sum::<usize>();
        let size =
            if codec == Codec::Delta { size(&delta::split_cookies(fields)) } else { size(fields) };
        if size > limits::HEADER_LIST {
            return Err(EncodeError::ListTooLarge);
        }
        dispatch!(AnyEncoder, &mut self.any, encoder => encoder.encode(fields, out));
        Ok(())
    }
}
