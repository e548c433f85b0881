//! The marks that set what is inferred or unknown apart from what was captured.

use std::borrow::Cow;

use crate::compression::block::UnknownEntry;
use crate::flow::Role;
use crate::http::{Exchange, Lookup};
use crate::text::printable;

pub const LEGEND: &str =
    "‹?› is unknown, ‹#12› is unknown table entry 12, ‹text?› is a guess, and ‹text› is assumed";

/// What a name or a value rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    Captured,
    Assumed,
    Guessed,
    Unknown,
    /// It was not sent.
    Absent,
}

impl Certainty {
    /// In the order of their numbers.
    pub const ALL: [Self; 5] =
        [Self::Captured, Self::Assumed, Self::Guessed, Self::Unknown, Self::Absent];

    /// `text` must be safe to print.
    pub fn mark<'a>(self, text: impl Into<Cow<'a, str>>) -> Cow<'a, str> {
        match self {
            Self::Captured => text.into(),
            Self::Assumed => format!("‹{}›", text.into()).into(),
            Self::Guessed => format!("‹{}?›", text.into()).into(),
            Self::Unknown => match text.into() {
                label if label.is_empty() => "‹?›".into(),
                label => format!("‹{label}›").into(),
            },
            Self::Absent => "-".into(),
        }
    }
}

/// A name or a value, with what it rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Marked<'a> {
    pub bytes: &'a [u8],
    pub certainty: Certainty,
    /// What is unknown may still be known to be the same as elsewhere.
    pub entry: Option<UnknownEntry>,
}

impl<'a> Marked<'a> {
    pub fn text(self) -> Cow<'a, str> {
        self.certainty.mark(self.entry_label().map_or_else(|| printable(self.bytes), Cow::from))
    }

    /// What stands between the marks for an unknown entry: `#12`.
    pub fn entry_label(self) -> Option<String> {
        self.entry.map(|entry| format!("#{entry}"))
    }
}

impl<'a> From<Lookup<'a>> for Marked<'a> {
    fn from(lookup: Lookup<'a>) -> Self {
        let (bytes, certainty) = match lookup {
            Lookup::Captured(bytes) => (bytes, Certainty::Captured),
            Lookup::Assumed(bytes) => (bytes, Certainty::Assumed),
            Lookup::Guessed(bytes) => (bytes, Certainty::Guessed),
            Lookup::Unknown => (&[][..], Certainty::Unknown),
            Lookup::Absent => (&[][..], Certainty::Absent),
        };
        Self { bytes, certainty, entry: None }
    }
}

/// What a request asks for, as lists of streams show it.
#[derive(Clone, Copy, Debug)]
pub struct RequestLine<'a> {
    pub method: Marked<'a>,
    pub authority: Marked<'a>,
    pub path: Marked<'a>,
}

impl<'a> RequestLine<'a> {
    pub fn of(exchange: &'a Exchange) -> Self {
        // Every exchange had a request, so only its head can show that a field was not sent.
        let marked = |name, lookup| match lookup {
            Lookup::Unknown => {
                Marked { entry: exchange.unknown_entry(Role::Client, name), ..lookup.into() }
            }
            Lookup::Absent if exchange.head(Role::Client).is_none() => Lookup::Unknown.into(),
            _ => Marked::from(lookup),
        };
        Self {
            method: marked(":method", exchange.lookup(Role::Client, ":method")),
            authority: marked(":authority", exchange.authority()),
            path: marked(":path", exchange.lookup(Role::Client, ":path")),
        }
    }
}
