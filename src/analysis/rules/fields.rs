//! The fields of one header block (RFC 9113 §8.2 and §8.3).

use super::Scene;
use crate::analysis::stream::Method;
use crate::finding::{Code, Codes};
use crate::http2::{Decoded, HeaderBlock, Kind};
use crate::text::excerpt;

const PSEUDO_HEADERS: [&str; 6] =
    [":method", ":scheme", ":path", ":authority", ":protocol", ":status"];
const METHOD: usize = 0;
const SCHEME: usize = 1;
const PATH: usize = 2;
const AUTHORITY: usize = 3;
const PROTOCOL: usize = 4;
const STATUS: usize = 5;

/// What a block says that bears on its stream.
#[derive(Debug, Default)]
pub struct Digest {
    pub method: Option<Method>,
    pub status: Option<u16>,
    pub content_length: Option<u64>,
    pub is_grpc: bool,
    pub grpc_status: Option<u32>,
}

fn number<T: std::str::FromStr>(value: &[u8]) -> Option<T> {
    value.iter().all(u8::is_ascii_digit).then(|| str::from_utf8(value).ok()?.parse().ok())?
}

struct Inspection<'a, 's, 'b> {
    scene: &'a mut Scene<'s>,
    kind: Kind,
    /// Each fault is reported once for a block.
    reported: Codes,
    /// The outer option is whether it is present, the inner whether its value is known.
    pseudo: [Option<Option<&'b [u8]>>; PSEUDO_HEADERS.len()],
    has_regular: bool,
    digest: Digest,
}

pub fn inspect(block: &HeaderBlock, scene: &mut Scene<'_>) -> Digest {
    let mut inspection = Inspection {
        scene,
        kind: block.kind,
        reported: Codes::default(),
        pseudo: Default::default(),
        has_regular: false,
        digest: Digest::default(),
    };
    for field in &block.list.fields {
        let Some(name) = block.list.name(field) else { continue };
        let value = block.list.value(field);
        let is_judged = !field.assumed && block.kind != Kind::UpgradeRequest;
        if is_judged {
            inspection.check(name, value);
        }
        if let Some(value) = value {
            inspection.read(name, value, is_judged);
        }
    }
    if block.decoded() == Decoded::Complete {
        match block.kind {
            Kind::Request | Kind::PushPromise => inspection.check_request(),
            Kind::Response | Kind::Informational => inspection.check_response(),
            Kind::Trailers | Kind::UpgradeRequest | Kind::Unknown => {}
        }
    }
    inspection.digest
}

impl<'b> Inspection<'_, '_, 'b> {
    #[cold]
    fn fault(&mut self, code: Code, message: String) {
        if self.reported.insert(code) {
            self.scene.report(code, message);
        }
    }

    fn read(&mut self, name: &[u8], value: &[u8], is_judged: bool) {
        let digest = &mut self.digest;
        match name {
            b":method" => {
                digest.method.get_or_insert(match value {
                    b"HEAD" => Method::Head,
                    b"CONNECT" => Method::Connect,
                    _ => Method::Other,
                });
            }
            b":status" => digest.status = digest.status.or(number(value)),
            b"content-type" => digest.is_grpc |= value.starts_with(b"application/grpc"),
            b"grpc-status" => digest.grpc_status = number(value),
            b"content-length" if is_judged => {
                // RFC 9110 §8.6 lets a recipient accept a list of equal lengths.
                let mut lengths = value.split(|&byte| byte == b',').map(|n| number(n.trim_ascii()));
                let length = digest.content_length.or(lengths.clone().next().flatten());
                let is_valid = length.is_some() && lengths.all(|other| other == length);
                digest.content_length = length.filter(|_| is_valid);
                if !is_valid {
                    let message =
                        format!("content-length \"{}\" is not the one length", excerpt(value));
                    self.fault(Code::ContentLength, message);
                }
            }
            _ => {}
        }
    }

    fn check(&mut self, name: &[u8], value: Option<&'b [u8]>) {
        if name.starts_with(b":") {
            self.check_pseudo_header(name, value);
        } else {
            self.has_regular = true;
            self.check_name(name, value);
        }
        let Some(value) = value else { return };
        let is_blank = |byte: Option<&u8>| matches!(byte, Some(b' ' | b'\t'));
        if memchr::memchr3(0, b'\r', b'\n', value).is_some() {
            self.fault(
                Code::InvalidField,
                format!("the value of {} has a NUL, CR or LF", excerpt(name)),
            );
        } else if is_blank(value.first()) || is_blank(value.last()) {
            let message = format!("the value of {} starts or ends with white space", excerpt(name));
            self.fault(Code::InvalidField, message);
        }
    }

    fn check_name(&mut self, name: &[u8], value: Option<&[u8]>) {
        if name.iter().any(u8::is_ascii_uppercase) {
            let message = format!("the field name {} has an upper-case letter", excerpt(name));
            self.fault(Code::UppercaseField, message);
        }
        if name.is_empty() || !name.iter().all(|&byte| byte.is_ascii_graphic() && byte != b':') {
            self.fault(
                Code::InvalidField,
                format!("\"{}\" is not a valid field name", excerpt(name)),
            );
        }
        match name {
            b"connection" | b"proxy-connection" | b"keep-alive" | b"transfer-encoding"
            | b"upgrade" => {
                self.fault(
                    Code::ConnectionField,
                    format!("{} is a connection-specific field", excerpt(name)),
                );
            }
            b"te" => {
                if let Some(value) = value.filter(|value| !value.eq_ignore_ascii_case(b"trailers"))
                {
                    let message =
                        format!("te may only be \"trailers\", not \"{}\"", excerpt(value));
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
                format!("{} comes after a regular field", excerpt(name)),
            );
        }
        let Some(which) = PSEUDO_HEADERS.iter().position(|known| known.as_bytes() == name) else {
            let message = format!("{} is not a defined pseudo-header", excerpt(name));
            return self.fault(Code::PseudoHeaderInvalid, message);
        };
        let name = PSEUDO_HEADERS[which];
        let misplaced_in = match self.kind {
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

    fn require(&mut self, which: usize, message: &str) {
        if self.pseudo[which].is_none() {
            self.fault(
                Code::PseudoHeaderMissing,
                format!("the {message} lacks {}", PSEUDO_HEADERS[which]),
            );
        }
    }

    /// §8.3.1, §8.4 and §8.5, and RFC 8441 §4 for extended CONNECT.
    fn check_request(&mut self) {
        let [method, scheme, path, authority, protocol, _] = self.pseudo.map(Option::flatten);
        let is_connect = method == Some(b"CONNECT");
        let is_http = matches!(scheme, Some(b"http" | b"https"));
        self.require(METHOD, "request");
        if is_connect && protocol.is_none() {
            self.require(AUTHORITY, "CONNECT request");
        } else {
            self.require(SCHEME, "request");
            self.require(PATH, "request");
        }
        let is_bad_path =
            |path: &[u8]| !(path.starts_with(b"/") || (path == b"*" && method == Some(b"OPTIONS")));
        let invalid = if is_connect && protocol.is_none() && (scheme.is_some() || path.is_some()) {
            Some("a CONNECT request has :scheme or :path".to_owned())
        } else if self.pseudo[PROTOCOL].is_some() && !is_connect {
            Some(":protocol is only for CONNECT".to_owned())
        } else if method == Some(b"") {
            Some(":method is empty".to_owned())
        } else if let Some(path) = path.filter(|path| is_http && is_bad_path(path)) {
            Some(format!(":path \"{}\" does not start with a slash", excerpt(path)))
        } else if is_http && authority.is_some_and(|authority| authority.contains(&b'@')) {
            Some(":authority has a user name".to_owned())
        } else {
            None
        };
        if let Some(message) = invalid {
            self.fault(Code::PseudoHeaderInvalid, message);
        }
        if self.kind == Kind::PushPromise
            && let Some(method) = method.filter(|&method| !matches!(method, b"GET" | b"HEAD"))
        {
            self.fault(
                Code::Push,
                format!("a {} request is promised, but is not cacheable", excerpt(method)),
            );
        }
    }

    /// §8.3.2 and §8.6.
    fn check_response(&mut self) {
        self.require(STATUS, "response");
        match self.pseudo[STATUS].flatten() {
            Some(b"101") => {
                self.fault(Code::PseudoHeaderInvalid, "HTTP/2 has no status 101".to_owned())
            }
            Some([b'1'..=b'9', b'0'..=b'9', b'0'..=b'9']) | None => {}
            Some(status) => {
                let message = format!(":status \"{}\" is not a status code", excerpt(status));
                self.fault(Code::PseudoHeaderInvalid, message);
            }
        }
    }
}
