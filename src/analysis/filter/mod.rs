//! The filter language, in the style of Wireshark's display filters.
//!
//! Every comparison asks whether *some* value of a stream passes a test. So a stream needs one bit
//! for each comparison, and nothing that it carried has to be kept: facts are observed as they
//! come, and the bits give the verdict.

mod names;
mod parser;
mod predicate;
#[cfg(test)]
mod tests;

use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use smallvec::{SmallVec, smallvec};
use unicode_width::UnicodeWidthStr;

pub use self::names::NAMES;
use self::names::{Name, Settled};
use self::predicate::{Test, Value};
use super::Ends;
use crate::compression::Block;
use crate::finding::Code;
use crate::http2::frame::{FrameType, StreamId};
use crate::http2::{HeaderBlock, Kind};
use crate::text;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct FilterError {
    /// Bytes of the filter's text.
    pub span: Range<usize>,
    /// Safe to print.
    pub message: String,
}

impl FilterError {
    /// The filter, and under it carets at the place.
    pub fn pointer(&self, filter: &str) -> String {
        let shown =
            |range: Range<usize>| text::printable(filter.get(range).unwrap_or("").as_bytes());
        let (before, marked) =
            (shown(0..self.span.start).width(), shown(self.span.clone()).width());
        format!("  {}\n  {:before$}{}", shown(0..filter.len()), "", "^".repeat(marked.max(1)))
    }
}

/// Something that is true of a stream.
#[derive(Clone, Copy, Debug)]
pub enum Fact<'a> {
    Stream(StreamId),
    /// A name or value that is unknown is `None`.
    Field {
        kind: Kind,
        name: Option<&'a [u8]>,
        value: Option<&'a [u8]>,
    },
    Frame(FrameType),
    Packet(u64),
    Duration(Duration),
    Finding(Code),
}

#[derive(Clone, Debug)]
struct Comparison {
    name: Name,
    test: Test,
}

#[derive(Clone, Debug)]
enum Expression {
    /// An index into the filter's comparisons.
    Holds(usize),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

/// Which of a filter's comparisons one stream has met so far.
#[derive(Clone, Debug)]
pub struct Matches {
    bits: SmallVec<[u64; 2]>,
    has_request: bool,
    has_response: bool,
}

impl Matches {
    fn get(&self, index: usize) -> bool {
        self.bits[index / 64] >> (index % 64) & 1 == 1
    }
}

#[derive(Clone, Debug)]
pub struct Filter {
    expression: Expression,
    comparisons: Vec<Comparison>,
}

impl Filter {
    pub fn parse(text: &str) -> Result<Self, FilterError> {
        parser::parse(text)
    }

    /// The matches of any stream of this connection, before anything else is known of it.
    pub fn start(&self, ends: &Ends) -> Matches {
        let bits = smallvec![0; self.comparisons.len().div_ceil(64)];
        let mut matches = Matches { bits, has_request: false, has_response: false };
        for end in ends.senders.iter() {
            let address: IpAddr = end.ip().to_canonical();
            self.compare(&mut matches, |name| match name {
                Name::Connection | Name::Http2 => Some(Value::Number(ends.id.0)),
                Name::Address => Some(Value::Address(address)),
                Name::Port => Some(Value::Number(end.port().into())),
                _ => None,
            });
        }
        matches
    }

    #[inline]
    fn compare<'v>(&self, matches: &mut Matches, value_of: impl Fn(&Name) -> Option<Value<'v>>) {
        for (index, Comparison { name, test }) in self.comparisons.iter().enumerate() {
            if !matches.get(index) && value_of(name).is_some_and(|value| test.accepts(value)) {
                matches.bits[index / 64] |= 1 << (index % 64);
            }
        }
    }

    pub fn observe(&self, matches: &mut Matches, fact: Fact<'_>) {
        self.compare(matches, |name| name.value_in(fact));
        if let Fact::Finding(code) = fact {
            let severity = Value::Text(code.severity().name().as_bytes());
            self.compare(matches, |name| (*name == Name::Finding).then_some(severity));
        }
    }

    pub fn observe_block(&self, matches: &mut Matches, block: &HeaderBlock) {
        self.observe_list(matches, &block.list, block.kind, block.envelope.last.packet);
    }

    /// The fields of a block that ended in `packet`.
    pub fn observe_list(&self, matches: &mut Matches, list: &Block, kind: Kind, packet: u64) {
        for field in &list.fields {
            self.observe(
                matches,
                Fact::Field { kind, name: list.name(field), value: list.value(field) },
            );
        }
        self.observe(matches, Fact::Packet(packet));
        if kind == Kind::PushPromise {
            self.observe(matches, Fact::Frame(FrameType::PUSH_PROMISE));
        }
        matches.has_request |= kind.is_request();
        matches.has_response |= kind == Kind::Response && list.get(b":status").is_some();
    }

    /// The verdict on a stream of which no more will be known.
    pub fn verdict(&self, matches: &Matches) -> bool {
        self.expression.evaluate(&|index| Some(matches.get(index))) == Some(true)
    }

    /// The verdict on an open stream, once nothing to come can change it.
    pub fn early_verdict(&self, matches: &Matches) -> Option<bool> {
        self.expression.evaluate(&|index| {
            let is_settled = match self.comparisons[index].name.settled() {
                Settled::Connection | Settled::Stream => true,
                Settled::Request => matches.has_request,
                Settled::Response => matches.has_response,
                Settled::End => false,
            };
            (is_settled || matches.get(index)).then(|| matches.get(index))
        })
    }

    /// Whether it names the type or the packets of a stream's frames.
    pub fn is_about_frames(&self) -> bool {
        let sees = |name: &Name| {
            [Fact::Frame(FrameType::DATA), Fact::Packet(1)]
                .into_iter()
                .any(|fact| name.value_in(fact).is_some())
        };
        self.comparisons.iter().any(|comparison| sees(&comparison.name))
    }

    /// Whether it names nothing that only a stream can have.
    pub fn is_about_connections(&self) -> bool {
        let is_shared =
            |name: &Name| name.settled() == Settled::Connection || *name == Name::Finding;
        self.comparisons.iter().all(|comparison| is_shared(&comparison.name))
    }
}

impl Expression {
    /// In three-valued logic: `None` is "not yet known".
    fn evaluate(&self, holds: &impl Fn(usize) -> Option<bool>) -> Option<bool> {
        let (terms, decisive) = match self {
            Self::Holds(index) => return holds(*index),
            Self::Not(inner) => return inner.evaluate(holds).map(|truth| !truth),
            Self::All(terms) => (terms, false),
            Self::Any(terms) => (terms, true),
        };
        let mut result = Some(!decisive);
        for term in terms {
            match term.evaluate(holds) {
                Some(truth) if truth == decisive => return Some(decisive),
                Some(_) => {}
                None => result = None,
            }
        }
        result
    }
}
