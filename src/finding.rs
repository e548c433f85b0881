//! Something illegal, harmful or missing in the traffic, with its place.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::flow::{Direction, Scope, Stamp};
use crate::{limits, text};

/// How grave a finding is. Only an error makes `check` fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Severity {
    Note,
    Warning,
    Error,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Error => "error",
        }
    }
}

macro_rules! codes {
    ($($severity:ident $variant:ident $name:literal $rule:literal,)*) => {
        /// The names are part of the output, and never change.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Code { $($variant),* }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub fn severity(self) -> Severity {
                match self { $(Self::$variant => Severity::$severity),* }
            }

            fn rule(self) -> &'static str {
                match self { $(Self::$variant => $rule),* }
            }
        }
    };
}

codes! {
    Error HpackIndex "hpack_index" "RFC 7541 §2.3.3",
    Error HpackHuffman "hpack_huffman" "RFC 7541 §5.2",
    Error HpackInteger "hpack_integer" "RFC 7541 §5.1",
    Error HpackSizeUpdate "hpack_size_update" "RFC 7541 §4.2",
    Error HpackTruncated "hpack_truncated" "RFC 9113 §4.3",
    Error Preface "preface" "RFC 9113 §3.4",
    Error FrameSize "frame_size" "RFC 9113 §4.2",
    Error Padding "padding" "RFC 9113 §6.1",
    Error StreamId "stream_id" "RFC 9113 §5.1.1",
    Error StreamState "stream_state" "RFC 9113 §5.1",
    Error Concurrency "concurrency" "RFC 9113 §5.1.2",
    Error SettingValue "setting_value" "RFC 9113 §6.5.2",
    Error WindowUpdate "window_update" "RFC 9113 §6.9",
    Error FlowControl "flow_control" "RFC 9113 §6.9.1",
    Error BlockInterrupted "block_interrupted" "RFC 9113 §4.3",
    Error Push "push" "RFC 9113 §8.4",
    Error MessageSequence "message_sequence" "RFC 9113 §8.1",
    Error PseudoHeaderOrder "pseudo_header_order" "RFC 9113 §8.3",
    Error PseudoHeaderDuplicate "pseudo_header_duplicate" "RFC 9113 §8.3",
    Error PseudoHeaderMissing "pseudo_header_missing" "RFC 9113 §8.3.1",
    Error PseudoHeaderInvalid "pseudo_header_invalid" "RFC 9113 §8.3",
    Error UppercaseField "uppercase_field" "RFC 9113 §8.2.1",
    Error InvalidField "invalid_field" "RFC 9113 §8.2.1",
    Error ConnectionField "connection_field" "RFC 9113 §8.2.2",
    Error ContentLength "content_length" "RFC 9113 §8.1.1",
    Error Http3Frame "http3_frame" "RFC 9114 §7.1",
    Error Http3Stream "http3_stream" "RFC 9114 §6.2.1",
    Error Http3Settings "http3_settings" "RFC 9114 §7.2.4",
    Error QpackSection "qpack_section" "RFC 9204 §4.5",
    Error QpackEncoder "qpack_encoder" "RFC 9204 §4.3",
    Error QpackDecoder "qpack_decoder" "RFC 9204 §4.4",
    Error QpackBlocked "qpack_blocked" "RFC 9204 §2.1.2",
    Warning StreamReset "stream_reset" "RFC 9113 §6.4",
    Warning Goaway "goaway" "RFC 9113 §6.8",
    Warning GrpcFailed "grpc_failed" "gRPC over HTTP/2, Responses",
    Warning Unanswered "unanswered" "RFC 9113 §8.1",
    Warning Unfinished "unfinished" "RFC 9110 §6.1",
    Warning UnexpectedContent "unexpected_content" "RFC 9110 §6.4.1",
    Warning SettingsUnacknowledged "settings_unacknowledged" "RFC 9113 §6.5.3",
    Warning SizeUpdateOmitted "size_update_omitted" "RFC 7541 §4.2",
    Warning Stall "stall" "RFC 9113 §5.2",
    Warning Delay "delay" "",
    Warning SelfDependency "self_dependency" "RFC 7540 §5.3.1",
    Warning RapidReset "rapid_reset" "RFC 9113 §10.5",
    Warning ContinuationFlood "continuation_flood" "RFC 9113 §10.5",
    Warning PingFlood "ping_flood" "RFC 9113 §10.5",
    Warning SettingsFlood "settings_flood" "RFC 9113 §10.5",
    Warning HeaderExpansion "header_expansion" "RFC 7541 §7.3",
    Warning Http1Syntax "http1_syntax" "RFC 9112 §2.2",
    Warning Http1Framing "http1_framing" "RFC 9112 §6.3",
    Warning Http1Chunk "http1_chunk" "RFC 9112 §7.1",
    Warning WebSocketClosed "websocket_closed" "RFC 6455 §7.4",
    Warning QuicClose "quic_close" "RFC 9000 §19.19",
    Warning ProxyError "proxy_error" "",
    Warning DroppedField "dropped_field" "",
    Warning Limit "limit" "",
    Note LateStart "late_start" "",
    Note Gap "gap" "",
    Note OneDirection "one_direction" "",
    Note CutOff "cut_off" "",
    Note Undecrypted "undecrypted" "",
    Note MessagesSkipped "messages_skipped" "",
    Note CredentialIndexed "credential_indexed" "RFC 7541 §7.1.3",
}

impl Code {
    /// Such a finding comes after its stream was filtered and reported.
    pub fn rests_on_link(self) -> bool {
        matches!(self, Self::ProxyError | Self::DroppedField)
    }

    /// The names of those that a filter can ask about.
    pub fn filterable() -> impl Iterator<Item = &'static str> {
        Self::ALL.iter().filter(|code| !code.rests_on_link()).map(|code| code.name())
    }
}

/// A set of codes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Codes(u128);

const _: () = assert!(Code::ALL.len() <= u128::BITS as usize, "`Codes` needs a bit for each code");

impl Codes {
    /// Returns whether the code is new to the set.
    pub fn insert(&mut self, code: Code) -> bool {
        let is_new = !self.contains(code);
        self.0 |= 1 << code as u32;
        is_new
    }

    pub fn contains(self, code: Code) -> bool {
        self.0 >> code as u32 & 1 == 1
    }

    pub fn iter(self) -> impl Iterator<Item = Code> {
        Code::ALL.iter().copied().filter(move |&code| self.contains(code))
    }
}

/// What a piece of captured text is, which tells redaction how to read it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quoted {
    Text,
    /// Of a field or a method, which strict redaction keeps too.
    Name,
    /// A host and port, perhaps after a user and password.
    Authority,
    /// The start of any of these. The rest might show it to be a secret.
    Fragment,
}

/// Captured text of which only an excerpt is shown. A secret may be known by what follows it, so the
/// text stays whole for redaction, and is cut only as it is displayed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Quote {
    pub kind: Quoted,
    bytes: Box<[u8]>,
}

impl Quote {
    pub fn new(kind: Quoted, bytes: &[u8]) -> Self {
        match bytes.split_at_checked(limits::QUOTE_BYTES) {
            Some((start, [_, ..])) => Self { kind: Quoted::Fragment, bytes: start.into() },
            _ => Self { kind, bytes: bytes.into() },
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// The excerpt, which is safe to print.
impl fmt::Display for Quote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&text::excerpt(&self.bytes))
    }
}

/// A quote, and where its excerpt stands in a message.
#[derive(Clone, Debug)]
pub struct Citation {
    quote: Quote,
    place: Range<usize>,
}

/// A finding's message. Text that has not passed redaction gets into it only through [`Self::around`].
#[derive(Debug)]
pub struct Words {
    message: String,
    citation: Option<Box<Citation>>,
}

impl Words {
    pub fn around(before: &str, quote: Quote, after: &str) -> Self {
        let message = format!("{before}{quote}{after}");
        let place = before.len()..message.len() - after.len();
        Self { message, citation: Some(Box::new(Citation { quote, place })) }
    }

    /// With the text in double quotes.
    pub fn quoting(before: &str, text: &[u8], after: &str) -> Self {
        Self::around(&format!("{before}\""), Quote::new(Quoted::Text, text), &format!("\"{after}"))
    }

    pub fn naming(before: &str, name: &[u8], after: &str) -> Self {
        Self::around(before, Quote::new(Quoted::Name, name), after)
    }

    /// What a peer did, and the reason that it gave, if any.
    pub fn with_reason(deed: String, reason: &[u8]) -> Self {
        if reason.is_empty() { deed.into() } else { Self::quoting(&(deed + ": "), reason, "") }
    }
}

impl<T: Into<String>> From<T> for Words {
    fn from(message: T) -> Self {
        Self { message: message.into(), citation: None }
    }
}

/// One fault or remark, with the packet that shows it.
#[derive(Clone, Debug)]
pub struct Finding {
    pub code: Code,
    /// Safe to print: captured text in it is already escaped.
    pub message: String,
    /// What the message quotes, until the finding is delivered.
    pub citation: Option<Box<Citation>>,
    /// `None` where the capture is at fault and no rule applies.
    pub rule: Option<&'static str>,
    pub stamp: Stamp,
    /// Of the frame or message at issue.
    pub direction: Option<Direction>,
    pub scope: Scope,
}

impl Finding {
    pub fn new(code: Code, stamp: Stamp, words: impl Into<Words>) -> Self {
        let Words { message, citation } = words.into();
        let rule = Some(code.rule()).filter(|rule| !rule.is_empty());
        Self { code, message, citation, rule, stamp, direction: None, scope: Scope::Connection }
    }

    pub fn sent(self, direction: Direction, scope: Scope) -> Self {
        Self { direction: Some(direction), scope, ..self }
    }

    /// Puts an excerpt of what `rewrite` makes of the quote in the place of the quote's own.
    pub fn requote(&mut self, rewrite: impl FnOnce(&Quote) -> Quote) {
        if let Some(citation) = self.citation.take() {
            self.message.replace_range(citation.place, &rewrite(&citation.quote).to_string());
        }
    }

    /// Cites a more exact section than the code's own.
    pub fn under(self, rule: &'static str) -> Self {
        Self { rule: Some(rule), ..self }
    }
}
