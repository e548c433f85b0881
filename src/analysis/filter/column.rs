//! A filter's name as a column: its values in one exchange, as text.

use std::time::Duration;

use super::error::FilterError;
use super::fact::{self, Fact};
use super::names::Name;
use super::parser;
use super::value::{Type, Value};
use crate::analysis::Ends;
use crate::flow::Role;
use crate::http::{Exchange, Lookup, grpc};
use crate::text;

/// One of the names that filters use.
#[derive(Clone, Debug)]
pub struct Column {
    name: Name,
    /// As for a comparison.
    only_in: Option<u8>,
}

impl Column {
    pub fn parse(text: &str) -> Result<Self, FilterError> {
        let (_, mut comparisons) = parser::parse(text)?;
        let is_bare =
            !text.split('[').next().unwrap_or(text).contains(['!', '(', ' ', '=', '<', '>'])
                && text.ends_with(']') == text.contains('[');
        let refuse = |why: &str| Err(FilterError { span: 0..text.len(), message: why.to_owned() });
        match comparisons.pop() {
            Some(it) if it.name == Name::FrameType => {
                refuse("frames are not kept for this table; `export --per frame` lists them")
            }
            Some(it) if matches!(it.name, Name::Body | Name::Message(_)) => {
                refuse("content is not kept for this table; `export --per message` lists it")
            }
            Some(it) if is_bare && comparisons.is_empty() => {
                Ok(Self { name: it.name, only_in: it.only_in })
            }
            _ => refuse("a column is one name, such as `status` or `header[\"x-tenant\"]`"),
        }
    }

    pub fn is_numeric(&self) -> bool {
        matches!(self.name.value_type(), Type::Number | Type::Digits | Type::Duration)
    }

    /// Safe to print. `None` is a value that the capture does not determine.
    fn text(&self, value: Value<'_>) -> Option<String> {
        let status = |code: Option<u32>| grpc::status_name(code?).map(str::to_owned);
        Some(match (self.name.value_type(), value) {
            (Type::Flag, _) => "yes".to_owned(),
            (_, Value::Unknown) => return None,
            (Type::Duration, Value::Number(nanos)) => text::duration(Duration::from_nanos(nanos)),
            (Type::Version, Value::Number(tenths @ ..20)) => format!("1.{}", tenths % 10),
            (Type::Version, Value::Number(tenths)) => (tenths / 10).to_string(),
            (Type::GrpcStatus, Value::Number(code)) => {
                status(code.try_into().ok()).unwrap_or_else(|| code.to_string())
            }
            (Type::GrpcStatus, Value::Text(code)) => {
                let code = text::printable(code);
                status(code.parse().ok()).unwrap_or_else(|| code.into_owned())
            }
            (_, Value::Text(bytes)) => text::printable(bytes).into_owned(),
            (_, Value::Number(number)) => number.to_string(),
            (_, Value::Address(address)) => address.to_string(),
        })
    }

    /// Whether a value of this name may be among what the capture lacks of the exchange.
    pub fn may_be_hidden(&self, exchange: &Exchange) -> bool {
        let lacks = |sender, name: &str| exchange.lookup(sender, name) != Lookup::Absent;
        match &self.name {
            _ if self.only_in.is_some_and(|major| major != exchange.version.major()) => false,
            Name::Request(name) => lacks(Role::Client, name),
            Name::Authority => exchange.authority() != Lookup::Absent,
            Name::Status | Name::AnyStatus => lacks(Role::Server, ":status"),
            Name::Header(_) | Name::GrpcStatus => {
                exchange.sections.iter().any(|section| section.reason().is_some())
                    || exchange.messages.iter().any(|message| message.has_gap())
            }
            _ => false,
        }
    }

    /// The client's come first. Of the packets, only the first and the last are given.
    pub fn values(&self, ends: &Ends, exchange: &Exchange) -> Vec<ColumnValue> {
        let mut values = Vec::new();
        if self.only_in.is_some_and(|major| major != exchange.version.major()) {
            return values;
        }
        let mut add = |value: Option<Value<'_>>, is_assumed| {
            let value = value.map(|value| ColumnValue { text: self.text(value), is_assumed });
            let value = value.filter(|value| values.last() != Some(value));
            values.extend(value);
        };
        for end in [Role::Client, Role::Server].map(|role| ends.address(role)) {
            add(self.name.value_at(ends.id.0, end), false);
        }
        for section in &exchange.sections {
            let (list, kind) = (&section.list, section.kind);
            for (index, field) in list.fields.iter().enumerate() {
                let fact = Fact::Field { kind, name: list.name(field), value: list.value(field) };
                add(self.name.value_in(fact), section.is_assumed(index));
            }
        }
        let facts = [Fact::Stream(exchange.id), Fact::Version(exchange.version)].into_iter();
        let facts = facts.chain([exchange.first, exchange.last].map(|it| Fact::Packet(it.packet)));
        let mut see = |fact: Fact<'_>| add(self.name.value_in(fact), false);
        facts.chain(exchange.findings.iter().map(Fact::Finding)).for_each(&mut see);
        fact::at_end(exchange, see);
        values
    }
}

/// One value in a [`Column`].
#[derive(Debug, PartialEq, Eq)]
pub struct ColumnValue {
    /// Safe to print, or `None` if the capture does not determine it.
    pub text: Option<String>,
    pub is_assumed: bool,
}
