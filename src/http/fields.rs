//! The rules for the fields of one section that HTTP/2 and HTTP/3 share (RFC 9113 §8.2 and §8.3,
//! RFC 9114 §4.2 and §4.3).

use super::{Decoded, Digest, FieldSection, Kind};
use crate::finding::{Code, Codes, Finding, Words};
use crate::text::has_byte;

const PSEUDO_HEADERS: [&str; 6] =
    [":method", ":scheme", ":path", ":authority", ":protocol", ":status"];
const METHOD: usize = 0;
const SCHEME: usize = 1;
const PATH: usize = 2;
const AUTHORITY: usize = 3;
const PROTOCOL: usize = 4;
const STATUS: usize = 5;

/// RFC 9110 §5.6.2.
fn is_token(text: &[u8]) -> bool {
    let is_token_byte =
        |byte: &u8| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(byte);
    !text.is_empty() && text.iter().all(is_token_byte)
}

fn has_line_break(text: &[u8]) -> bool {
    memchr::memchr3(0, b'\r', b'\n', text).is_some()
}

/// Whether two authorities are the same once normalised (RFC 3986 §6.2.3).
fn is_same_authority(first: &[u8], second: &[u8], scheme: Option<&[u8]>) -> bool {
    let default_port: &[u8] = if scheme == Some(b"http") { b":80" } else { b":443" };
    let [first, second] = [first, second].map(|authority| {
        authority.strip_suffix(default_port).or(authority.strip_suffix(b":")).unwrap_or(authority)
    });
    first.eq_ignore_ascii_case(second)
}

/// One section's examination.
struct Inspection<'b> {
    findings: Vec<Finding>,
    is_connect_refused: bool,
    section: &'b FieldSection,
    /// Each fault is reported once for a block.
    reported: Codes,
    /// The outer option is whether it is present, the inner whether its value is known.
    pseudo: [Option<Option<&'b [u8]>>; PSEUDO_HEADERS.len()],
    has_regular: bool,
    /// One scan of the whole section spares most a scan of each value.
    has_line_breaks: bool,
}

/// The findings still need their sender and scope. `is_connect_refused` is whether the server is
/// known not to have enabled the extended CONNECT.
pub fn inspect(block: &FieldSection, is_connect_refused: bool) -> Vec<Finding> {
    if block.is_text() {
        return Vec::new();
    }
    let mut inspection = Inspection {
        findings: Vec::new(),
        is_connect_refused,
        section: block,
        reported: Codes::default(),
        pseudo: Default::default(),
        has_regular: false,
        has_line_breaks: has_line_break(block.list.all_text()),
    };
    for (index, field) in block.list.fields.iter().enumerate() {
        if let Some(name) = block.list.name(field).filter(|_| !block.is_assumed(index)) {
            inspection.check(name, block.list.value(field));
        }
    }
    if block.decoded() == Decoded::Complete {
        match block.kind {
            Kind::Request | Kind::PushPromise => inspection.check_request(block.list.get(b"host")),
            Kind::Response | Kind::Informational => inspection.check_response(),
            Kind::Trailers | Kind::UpgradeRequest | Kind::Unknown => {}
        }
    }
    inspection.findings.into_iter().map(|finding| block.version.cite(finding)).collect()
}

impl<'b> Inspection<'b> {
    #[cold]
    fn fault(&mut self, code: Code, message: impl Into<Words>) {
        if self.reported.insert(code) {
            self.findings.push(Finding::new(code, self.section.envelope.last, message));
        }
    }

    #[cold]
    fn fault_under(&mut self, code: Code, rule: &'static str, message: impl Into<Words>) {
        if self.reported.insert(code) {
            self.findings.push(Finding::new(code, self.section.envelope.last, message).under(rule));
        }
    }

    fn check(&mut self, name: &[u8], value: Option<&'b [u8]>) {
        if name.starts_with(b":") {
            self.check_pseudo_header(name, value);
        } else {
            self.has_regular = true;
            self.check_name(name, value);
        }
        // gRPC's "true binary" extension sends raw bytes after a NUL, in place of base64.
        let is_binary = |value: &&[u8]| value.first() == Some(&0) && name.ends_with(b"-bin");
        let Some(value) = value.filter(|value| !is_binary(value)) else { return };
        let is_blank = |byte: Option<&u8>| matches!(byte, Some(b' ' | b'\t'));
        if self.has_line_breaks && has_line_break(value) {
            self.fault(
                Code::InvalidField,
                Words::naming("the value of ", name, " has a NUL, CR or LF"),
            );
        } else if is_blank(value.first()) || is_blank(value.last()) {
            let message = Words::naming("the value of ", name, " starts or ends with white space");
            self.fault(Code::InvalidField, message);
        }
    }

    #[cold]
    fn check_spelling(&mut self, name: &[u8]) {
        if name.iter().any(u8::is_ascii_uppercase) {
            let message = Words::naming("the field name ", name, " has an upper-case letter");
            self.fault(Code::UppercaseField, message);
        }
        if name.is_empty() || !name.iter().all(|&byte| byte.is_ascii_graphic() && byte != b':') {
            self.fault(
                Code::InvalidField,
                Words::naming("\"", name, "\" is not a valid field name"),
            );
        }
    }

    fn check_name(&mut self, name: &[u8], value: Option<&[u8]>) {
        let is_unusual =
            |byte: u8| !(byte.is_ascii_lowercase() | byte.is_ascii_digit() | (byte == b'-'));
        if name.is_empty() || has_byte(name, is_unusual) {
            self.check_spelling(name);
        }
        match name {
            b"connection" | b"proxy-connection" | b"keep-alive" | b"transfer-encoding"
            | b"upgrade" => {
                self.fault(
                    Code::ConnectionField,
                    Words::naming("", name, " is a connection-specific field"),
                );
            }
            b"te" => {
                if let Some(value) = value.filter(|value| !value.eq_ignore_ascii_case(b"trailers"))
                {
                    let message = Words::quoting("te may only be \"trailers\", not ", value, "");
                    self.fault(Code::ConnectionField, message);
                }
            }
            _ => {}
        }
    }

    fn check_pseudo_header(&mut self, name: &[u8], value: Option<&'b [u8]>) {
        if self.has_regular {
            self.fault(
                Code::PseudoHeaderOrder,
                Words::naming("", name, " comes after a regular field"),
            );
        }
        let Some(which) = PSEUDO_HEADERS.iter().position(|known| known.as_bytes() == name) else {
            let message = Words::naming("", name, " is not a defined pseudo-header");
            return self.fault(Code::PseudoHeaderInvalid, message);
        };
        let name = PSEUDO_HEADERS[which];
        let misplaced_in = match self.section.kind {
            Kind::Trailers => Some("trailers"),
            Kind::Request | Kind::PushPromise if which == STATUS => Some("a request"),
            Kind::Response | Kind::Informational if which != STATUS => Some("a response"),
            _ => None,
        };
        if let Some(place) = misplaced_in {
            self.fault(Code::PseudoHeaderInvalid, format!("{name} does not belong in {place}"));
        }
        if self.pseudo[which].replace(value).is_some() {
            self.fault(Code::PseudoHeaderDuplicate, format!("{name} appears twice"));
        }
    }

    fn require(&mut self, which: usize, what: &str, rule: &'static str) {
        if self.pseudo[which].is_none() {
            let message = format!("the {what} lacks {}", PSEUDO_HEADERS[which]);
            self.fault_under(Code::PseudoHeaderMissing, rule, message);
        }
    }

    fn check_request(&mut self, host: Option<&[u8]>) {
        const RULE: &str = "RFC 9113 §8.3.1";
        let [method, scheme, path, authority, protocol, _] = self.pseudo.map(Option::flatten);
        self.require(METHOD, "request", RULE);
        if method == Some(b"CONNECT") && protocol.is_none() {
            self.check_connect();
        } else {
            self.require(SCHEME, "request", RULE);
            self.require(PATH, "request", RULE);
        }
        if self.pseudo[PROTOCOL].is_some() {
            self.check_extended_connect();
        }
        if self.section.kind == Kind::PushPromise {
            self.check_promise();
        }
        let is_http = matches!(scheme, Some(b"http" | b"https"));
        let is_bad_path =
            |path: &[u8]| !(path.starts_with(b"/") || (path == b"*" && method == Some(b"OPTIONS")));
        let message = if let Some(method) = method.filter(|method| !is_token(method)) {
            Words::quoting(":method ", method, " is not a token")
        } else if scheme == Some(b"") {
            ":scheme is empty".into()
        } else if let Some(path) = path.filter(|path| is_http && is_bad_path(path)) {
            Words::quoting(":path ", path, " does not start with a slash")
        } else if path.is_some_and(|path| memchr::memchr2(b' ', b'\t', path).is_some()) {
            ":path has white space".into()
        } else if is_http && authority.is_some_and(|authority| authority.contains(&b'@')) {
            ":authority has a user name".into()
        } else if host.zip(authority).is_some_and(|(a, b)| !is_same_authority(a, b, scheme)) {
            "host and :authority differ".into()
        } else {
            return;
        };
        self.fault_under(Code::PseudoHeaderInvalid, RULE, message);
    }

    fn check_connect(&mut self) {
        const RULE: &str = "RFC 9113 §8.5";
        self.require(AUTHORITY, "CONNECT request", RULE);
        if self.pseudo[SCHEME].is_some() || self.pseudo[PATH].is_some() {
            let message = "a CONNECT request has :scheme or :path";
            self.fault_under(Code::PseudoHeaderInvalid, RULE, message);
        }
    }

    fn check_extended_connect(&mut self) {
        if self.pseudo[METHOD].flatten() != Some(b"CONNECT") {
            let message = ":protocol is only for CONNECT";
            self.fault_under(Code::PseudoHeaderInvalid, "RFC 8441 §4", message);
        } else if self.is_connect_refused {
            let message = ":protocol is sent, but the server has not enabled it";
            self.fault_under(Code::PseudoHeaderInvalid, "RFC 8441 §3", message);
        }
    }

    fn check_promise(&mut self) {
        self.require(AUTHORITY, "promised request", "RFC 9113 §8.4");
        let method = self.pseudo[METHOD].flatten();
        if let Some(method) = method.filter(|&method| !matches!(method, b"GET" | b"HEAD")) {
            let message = Words::naming("a ", method, " request is promised, but is not cacheable");
            self.fault(Code::Push, message);
        } else if Digest::of(self.section).content_length.valid().is_some_and(|length| length > 0) {
            self.fault(Code::Push, "a request with content is promised");
        }
    }

    /// §8.3.2 and §8.6.
    fn check_response(&mut self) {
        self.require(STATUS, "response", "RFC 9113 §8.3.2");
        match self.pseudo[STATUS].flatten() {
            Some(b"101") => {
                let message = format!("HTTP/{} has no status 101", self.section.version.name());
                self.fault_under(Code::PseudoHeaderInvalid, "RFC 9113 §8.6", message);
            }
            Some([b'1'..=b'9', b'0'..=b'9', b'0'..=b'9']) | None => {}
            Some(status) => {
                let message = Words::quoting(":status ", status, " is not a status code");
                self.fault(Code::PseudoHeaderInvalid, message);
            }
        }
    }
}
