//! The filter language, in the style of Wireshark's display filters.
//!
//! Every comparison asks whether *some* value of a stream passes a test. So a stream needs one bit
//! for each comparison, and nothing that it carried has to be kept: facts are observed as they
//! come, and the bits give the verdict.

mod column;
mod content;
mod error;
mod expression;
mod fact;
mod names;
mod number;
mod parser;
mod path;
mod predicate;
#[cfg(test)]
mod tests;
mod value;

use smallvec::{SmallVec, smallvec};

pub use self::column::{Column, ColumnValue};
pub use self::content::Scan;
pub use self::error::FilterError;
use self::expression::{Comparison, Expression};
pub use self::fact::Fact;
pub use self::names::NAMES;
use self::names::{Name, Settled};
use self::value::Value;
use super::Ends;
use crate::flow::Scope;
use crate::http::{Exchange, FieldSection, Kind, Version};
use crate::http2::frame::FrameType;
use crate::http3;

/// Which of a filter's comparisons one stream has met so far.
#[derive(Clone, Debug)]
pub struct Matches {
    bits: SmallVec<[u64; 2]>,
    version: Option<Version>,
    has_request: bool,
    has_response: bool,
}

impl Matches {
    fn get(&self, index: usize) -> bool {
        self.bits[index / 64] >> (index % 64) & 1 == 1
    }

    fn set(&mut self, index: usize) {
        self.bits[index / 64] |= 1 << (index % 64);
    }
}

fn trusted_path(section: &FieldSection) -> Option<&[u8]> {
    section.call.as_ref().filter(|call| call.is_trusted)?.path.as_deref()
}

/// The last two segments of a request's path, unless its content type shows that it is no call.
fn call_in(section: &FieldSection) -> Option<Fact<'_>> {
    let list = &section.list;
    let path =
        list.get(b":path").or_else(|| trusted_path(section))?.split(|&byte| byte == b'?').next()?;
    let mut segments = path.rsplit(|&byte| byte == b'/');
    let (method, service) = (segments.next()?, segments.next()?);
    let starts = ["application/grpc", "application/connect+", "application/proto"];
    let is_call = match list.get(b"content-type") {
        Some(value) => starts.iter().any(|start| value.starts_with(start.as_bytes())),
        None => list.has_unknown() && service.contains(&b'.'),
    };
    (is_call || list.get(b"connect-protocol-version").is_some())
        .then_some(Fact::Call { service, method })
}

/// A filter, ready to be shown facts.
#[derive(Clone, Debug)]
pub struct Filter {
    expression: Expression,
    comparisons: Vec<Comparison>,
}

impl Filter {
    pub fn parse(text: &str) -> Result<Self, FilterError> {
        parser::parse(text).map(|(expression, comparisons)| Self { expression, comparisons })
    }

    /// The matches of any stream of this connection, before anything else is known of it.
    pub fn start(&self, ends: &Ends) -> Matches {
        let bits = smallvec![0; self.comparisons.len().div_ceil(64)];
        let mut matches = Matches { bits, version: None, has_request: false, has_response: false };
        for end in ends.senders.iter() {
            self.compare(&mut matches, |name| name.value_at(ends.id.0, *end));
        }
        matches
    }

    #[inline]
    fn compare<'v>(&self, matches: &mut Matches, value_of: impl Fn(&Name) -> Option<Value<'v>>) {
        for (index, Comparison { name, test, .. }) in self.comparisons.iter().enumerate() {
            if !matches.get(index) && value_of(name).is_some_and(|value| test.accepts(value)) {
                matches.set(index);
            }
        }
    }

    pub fn observe(&self, matches: &mut Matches, fact: Fact<'_>) {
        self.compare(matches, |name| name.value_in(fact));
        if let Fact::Version(version) = fact {
            matches.version = Some(version);
        }
        if let Fact::Finding(code) = fact {
            let severity = Value::Text(code.severity().name().as_bytes());
            self.compare(matches, |name| (*name == Name::Finding).then_some(severity));
        }
    }

    /// What is known when a stream opens, of something outside any, or with no `scope` of the
    /// connection as a whole.
    pub fn begin(&self, matches: &mut Matches, version: Option<Version>, scope: Option<Scope>) {
        version.into_iter().for_each(|version| self.observe(matches, Fact::Version(version)));
        // Wireshark's `http2.streamid` is 0 for the connection's own frames.
        if let Some(scope) = scope {
            self.observe(matches, Fact::Stream(scope.stream().unwrap_or(0)));
        }
    }

    /// A frame, by its first and its last packet.
    pub fn observe_frame(&self, matches: &mut Matches, kind: FrameType, packets: [u64; 2]) {
        self.observe(matches, Fact::Frame(kind));
        packets.into_iter().for_each(|packet| self.observe(matches, Fact::Packet(packet)));
    }

    /// What is known only when an exchange is over.
    pub fn observe_end(&self, matches: &mut Matches, exchange: &Exchange) {
        fact::at_end(exchange, |fact| self.observe(matches, fact));
    }

    pub fn observe_section(&self, matches: &mut Matches, section: &FieldSection) {
        let (list, kind) = (&section.list, section.kind);
        for (number, Comparison { name: asked, test, .. }) in self.comparisons.iter().enumerate() {
            // One search of the whole text spares most sections a search of each field.
            let is_ruled_out = || {
                matches!(asked, Name::FieldNames | Name::FieldValues)
                    && section.inferences.is_empty()
                    && test.rejects_every_part(list.all_text())
            };
            let is_met = |index| {
                let [name, value] = section.believed(index);
                asked.value_in(Fact::Field { kind, name, value }).is_some_and(|it| test.accepts(it))
            };
            if !matches.get(number) && !is_ruled_out() && (0..list.fields.len()).any(is_met) {
                matches.set(number);
            }
        }
        for entry in list.fields.iter().filter_map(|field| field.unknown_entry) {
            self.observe(matches, Fact::UnknownEntry(entry.get()));
        }
        self.observe(matches, Fact::Packet(section.envelope.first.packet));
        self.observe(matches, Fact::Packet(section.envelope.last.packet));
        if kind.is_request()
            && let Some(call) = call_in(section)
        {
            self.observe(matches, call);
        }
        if kind == Kind::PushPromise {
            self.observe(matches, Fact::Frame(FrameType::PUSH_PROMISE));
        }
        if let Some(path) = trusted_path(section) {
            self.observe(matches, Fact::Field { kind, name: Some(b":path"), value: Some(path) });
        }
        matches.has_request |= kind.is_request();
        matches.has_response |= kind == Kind::Response && list.get(b":status").is_some();
    }

    fn holds(&self, matches: &Matches, index: usize) -> bool {
        let versions = self.comparisons[index].only_in.zip(matches.version);
        matches.get(index) && versions.is_none_or(|(major, version)| major == version.major())
    }

    /// The verdict on a stream of which no more will be known.
    pub fn verdict(&self, matches: &Matches) -> bool {
        self.expression.evaluate(&|index| Some(self.holds(matches, index))) == Some(true)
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
            (is_settled || matches.get(index)).then(|| self.holds(matches, index))
        })
    }

    /// Whether it names the type or the packets of a stream's frames.
    pub fn is_about_frames(&self) -> bool {
        let sees = |name: &Name| {
            [
                Fact::Frame(FrameType::DATA),
                Fact::Http3Frame(http3::FrameType::DATA),
                Fact::Packet(1),
            ]
            .into_iter()
            .any(|fact| name.value_in(fact).is_some())
        };
        self.comparisons.iter().any(|comparison| sees(&comparison.name))
    }

    /// Whether it names nothing that only a stream can have.
    pub fn is_about_connections(&self) -> bool {
        let is_shared = |name: &Name| {
            name.settled() == Settled::Connection || matches!(name, Name::Finding | Name::Version)
        };
        self.comparisons.iter().all(|comparison| is_shared(&comparison.name))
    }
}
