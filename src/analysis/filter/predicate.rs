//! One test of one value, and the literals that it is made from.

use std::net::IpAddr;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use ipnet::IpNet;
use memchr::memmem;
use regex::bytes::{Regex, RegexBuilder};

use super::number::{Number, is_octal};
use super::value::{Type, Value, nearest};
use crate::finding::Code;
use crate::http::grpc;
use crate::http2::frame::FrameType;
use crate::http3;
use crate::tcp::ConnectionId;
use crate::text::excerpt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl Order {
    fn bounds<T>(self, limit: T) -> (Bound<T>, Bound<T>) {
        match self {
            Self::Less => (Unbounded, Excluded(limit)),
            Self::AtMost => (Unbounded, Included(limit)),
            Self::Greater => (Excluded(limit), Unbounded),
            Self::AtLeast => (Included(limit), Unbounded),
        }
    }
}

/// A value as it was typed.
#[derive(Clone, Debug)]
pub(super) struct Literal {
    pub bytes: Vec<u8>,
    pub is_quoted: bool,
    /// One character in single quotes, which Wireshark takes for its code.
    pub is_character: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Test {
    Present,
    Known,
    Equals(Vec<u8>),
    Numbers((Bound<Number>, Bound<Number>)),
    Texts((Bound<Vec<u8>>, Bound<Vec<u8>>)),
    Network(IpNet),
    Contains(Vec<u8>),
    Matches(Regex),
    OneOf(Vec<Self>),
}

impl Test {
    pub fn accepts(&self, value: Value<'_>) -> bool {
        let mut digits = itoa::Buffer::new();
        let mut text = || match value {
            Value::Text(text) => text.to_vec(),
            Value::Number(number) => digits.format(number).as_bytes().to_vec(),
            Value::Address(address) => address.to_string().into_bytes(),
            Value::Unknown => Vec::new(),
        };
        match (self, value) {
            (Self::Present, _) => true,
            (_, Value::Unknown) => false,
            (Self::Known, _) => true,
            (Self::OneOf(tests), _) => tests.iter().any(|test| test.accepts(value)),
            (Self::Numbers(range), Value::Number(number)) => range.contains(&Number::from(number)),
            (Self::Numbers(range), Value::Text(text)) => {
                Number::decimal(text).is_some_and(|n| range.contains(&n))
            }
            (Self::Network(network), Value::Address(address)) => network.contains(&address),
            (Self::Equals(wanted), Value::Text(text)) => text == wanted,
            (Self::Texts(range), Value::Text(text)) => range.contains(&text.to_vec()),
            (Self::Contains(part), Value::Text(text)) => memmem::find(text, part).is_some(),
            (Self::Matches(regex), Value::Text(text)) => regex.is_match(text),
            (Self::Contains(_) | Self::Matches(_), _) => self.accepts(Value::Text(&text())),
            _ => false,
        }
    }

    /// `false` where that cannot be told from the whole, as of a pattern that may have an anchor.
    pub fn rejects_every_part(&self, whole: &[u8]) -> bool {
        let may_look_around = |pattern: &[u8]| {
            pattern.iter().any(|byte| matches!(byte, b'^' | b'$'))
                || (pattern.windows(2))
                    .any(|pair| matches!(pair, [b'\\', b'b' | b'B' | b'A' | b'z' | b'<' | b'>']))
        };
        match self {
            Self::Matches(regex) if may_look_around(regex.as_str().as_bytes()) => false,
            Self::Matches(_) | Self::Contains(_) => !self.accepts(Value::Text(whole)),
            _ => false,
        }
    }

    /// For a part of a long text. If `is_later`, its first byte is only there to be looked back at.
    pub fn accepts_part(&self, part: &[u8], is_later: bool, goes_on: bool) -> bool {
        match self {
            // A match that needs the part's end is tried again with the next part.
            Self::Matches(regex) => (regex.shortest_match_at(part, is_later.into()))
                .is_some_and(|end| !goes_on || end < part.len()),
            Self::Present | Self::Known | Self::Contains(_) => self.accepts(Value::Text(part)),
            _ => !is_later && !goes_on && self.accepts(Value::Text(part)),
        }
    }

    /// Whether it says itself which addresses it is about, so that `ip.addr` may mean IPv6.
    pub fn may_name_ipv6(&self) -> bool {
        match self {
            Self::Network(network) => network.addr().is_ipv6(),
            Self::OneOf(tests) => tests.iter().any(Self::may_name_ipv6),
            _ => matches!(self, Self::Contains(_) | Self::Matches(_)),
        }
    }

    pub fn equals(value_type: Type, literal: &Literal) -> Result<Self, String> {
        match value_type {
            Type::Text | Type::Digits => {
                let text = Self::Equals(literal.bytes.clone());
                // Beside text, `007` is an id and no octal number.
                let is_text =
                    literal.is_quoted || (value_type == Type::Text && is_octal(&literal.bytes));
                Ok(match Number::literal(&literal.bytes).filter(|_| !is_text) {
                    Some(n) => Self::OneOf(vec![text, Self::Numbers((Included(n), Included(n)))]),
                    None => text,
                })
            }
            Type::Finding => {
                let is_named = |code: &&Code| code.name().eq_ignore_ascii_case(&literal.text());
                if Code::ALL.iter().find(is_named).is_some_and(|code| code.rests_on_link()) {
                    return Err(literal.is_not("known until after filtering; `check` lists it"));
                }
                let names: Vec<_> =
                    Code::filterable().chain(["error", "warning", "note"]).collect();
                choose(literal, "finding", &names).map(|index| Self::Equals(names[index].into()))
            }
            Type::Address => {
                let text = literal.text();
                let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
                network.map(Self::Network).map_err(|_| literal.is_not("an address or a CIDR block"))
            }
            // A major version stands for all its minor ones.
            Type::Version if literal.bytes.len() == 1 => {
                let last = Literal::bare(&format!("{}.9", literal.text()));
                let first = number(value_type, literal)?;
                Ok(Self::Numbers((Included(first), Included(number(value_type, &last)?))))
            }
            _ => number(value_type, literal).map(|n| Self::Numbers((Included(n), Included(n)))),
        }
    }

    /// A member of a set, which may be a range such as `500..599`.
    pub fn member(value_type: Type, literal: &Literal) -> Result<Self, String> {
        let text = literal.text();
        let Some((low, high)) = text.split_once("..").filter(|_| !literal.is_quoted) else {
            return Self::equals(value_type, literal);
        };
        let end = |text: &str| number(value_type, &Literal::bare(text));
        Ok(Self::Numbers((Included(end(low)?), Included(end(high)?))))
    }

    pub fn ordered(value_type: Type, order: Order, literal: &Literal) -> Result<Self, String> {
        // What starts like a number and is none, such as `1e3` or `10k`, is not meant as text.
        let is_word =
            !matches!(literal.bytes[..], [b'0'..=b'9', ..] | [b'-' | b'+' | b'.', b'0'..=b'9', ..]);
        let is_date = literal.bytes.iter().filter(|byte| b".-:/".contains(byte)).count() > 1
            && Number::literal(&literal.bytes).is_none();
        if matches!(value_type, Type::Text | Type::Digits)
            && (literal.is_quoted || is_word || is_date)
        {
            return Ok(Self::Texts(order.bounds(literal.bytes.clone())));
        }
        number(value_type, literal).map(|limit| Self::Numbers(order.bounds(limit)))
    }

    pub fn contains(value_type: Type, literal: &Literal) -> Result<Self, String> {
        searchable(value_type).map(|()| Self::Contains(literal.bytes.clone()))
    }

    /// As in Wireshark, case is ignored unless the pattern says `(?-i)`.
    pub fn matches(value_type: Type, literal: &Literal) -> Result<Self, String> {
        searchable(value_type)?;
        if literal.bytes.contains(&0x08) {
            return Err(
                "in quotes `\\b` is a backspace; for a word boundary write r\"…\"".to_owned()
            );
        }
        let built = RegexBuilder::new(&literal.text()).case_insensitive(true).build();
        built.map(Self::Matches).map_err(|error| {
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
            format!("not a regular expression: {}", excerpt(cause.as_bytes()))
        })
    }
}

impl Literal {
    pub fn bare(word: &str) -> Self {
        Self { bytes: word.into(), is_quoted: false, is_character: false }
    }

    fn text(&self) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(&self.bytes)
    }

    fn is_not(&self, wanted: &str) -> String {
        format!("`{}` is not {wanted}", excerpt(&self.bytes))
    }
}

/// Whether values of this type have one obvious spelling in which to search.
fn searchable(value_type: Type) -> Result<(), String> {
    match value_type {
        Type::Text | Type::Digits | Type::Number | Type::Address | Type::Finding => Ok(()),
        Type::Flag => Err("this name has no text; search `header.value`".to_owned()),
        Type::Duration | Type::Version | Type::Frame | Type::Http3Frame | Type::GrpcStatus => {
            Err("this name has no text; compare it with `==`, `<` or `in`".to_owned())
        }
    }
}

/// The position of the literal among `names`.
fn choose(literal: &Literal, what: &str, names: &[&str]) -> Result<usize, String> {
    let text = literal.text();
    names.iter().position(|name| name.eq_ignore_ascii_case(&text)).ok_or_else(|| {
        let hint = nearest(&text, names.iter().copied()).unwrap_or_default();
        format!("{}; did you mean `{hint}`?", literal.is_not(&format!("a known {what}")))
    })
}

fn number(value_type: Type, literal: &Literal) -> Result<Number, String> {
    let text = literal.text();
    let named = |what, name_of: &dyn Fn(u8) -> Option<&'static str>| {
        let (numbers, names): (Vec<u8>, Vec<&str>) =
            (0..=u8::MAX).filter_map(|n| Some((n, name_of(n)?))).unzip();
        choose(literal, what, &names).map(|index| Number::from(u64::from(numbers[index])))
    };
    match (value_type, Number::literal(&literal.bytes)) {
        (Type::Duration, _) => nanoseconds(&text)
            .map(Number::from)
            .ok_or_else(|| literal.is_not("a duration such as 200ms or 1.5s")),
        (Type::Version, _) => tenths(&text)
            .map(Number::from)
            .ok_or_else(|| literal.is_not("an HTTP version such as 1, 1.1 or 2")),
        (Type::Address | Type::Finding, _) => Err("these values have no order".to_owned()),
        (Type::Flag, _) => Err("this name has no value; use it alone".to_owned()),
        _ if literal.is_character => Err("write a number without single quotes".to_owned()),
        (_, Some(number)) => Ok(number),
        _ if is_octal(&literal.bytes) => Err(literal.is_not("octal, as its leading zero says")),
        (Type::GrpcStatus, None) => named("gRPC status", &|n| grpc::status_name(n.into())),
        (Type::Frame, None) => named("frame type", &|n| FrameType(n).name()),
        (Type::Http3Frame, None) => {
            let (numbers, names): (Vec<u64>, Vec<&str>) = http3::FrameType::named().unzip();
            choose(literal, "frame type", &names).map(|index| Number::from(numbers[index]))
        }
        // Tables show QUIC's connections as `q0`, `q1`.
        (_, None) => (text.strip_prefix('q').and_then(|index| index.parse::<u32>().ok()))
            .map(|index| Number::from(ConnectionId::quic(index.into()).0))
            .ok_or_else(|| literal.is_not("a number")),
    }
}

pub(super) fn tenths(version: &str) -> Option<u64> {
    let (major, minor) = match *version.strip_prefix("HTTP/").unwrap_or(version).as_bytes() {
        [major @ b'1'..=b'3'] => (major, b'0'),
        [major @ b'1'..=b'3', b'.', minor @ b'0'..=b'9'] => (major, minor),
        _ => return None,
    };
    Some((10 * (major - b'0') + (minor - b'0')).into())
}

/// A number without a unit is seconds, as in Wireshark.
fn nanoseconds(text: &str) -> Option<u64> {
    let (amount, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let scale = match unit {
        "ns" => 1.0,
        "us" | "µs" => 1e3,
        "ms" => 1e6,
        "s" | "" => 1e9,
        "m" | "min" => 60e9,
        "h" => 3600e9,
        _ => return None,
    };
    let amount: f64 = amount.trim().parse().ok().filter(|amount| *amount >= 0.0)?;
    Some((amount * scale).round() as u64)
}
