//! As much HTTP/1.1 (RFC 9112) as it takes to find a CONNECT tunnel or an upgrade to HTTP/2.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use httparse::{EMPTY_HEADER, Header, Status};

use super::opening::Sniffed;
use crate::http2::UpgradeField;
use crate::text;

const HEADERS: usize = 128;
const LONGEST_METHOD: usize = 16;
/// A chunk size with its extensions, or a trailer line.
const LINE: usize = 4096;

#[derive(Debug)]
pub(super) struct Head {
    pub len: usize,
    pub intent: Intent,
    /// `None` when the end of the connection ends the body.
    pub body: Option<Body>,
    /// A response that says nothing of any content, as the answer to a CONNECT does.
    pub is_bare: bool,
}

/// What a request means for the bytes after its response's head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Asked {
    Content,
    HeadOnly,
    /// Another protocol follows a success.
    Tunnel,
}

#[derive(Debug)]
pub(super) enum Intent {
    Request(Asked),
    Connect {
        target: String,
    },
    /// RFC 7540 §3.2.
    OfferH2c {
        fields: Vec<UpgradeField>,
        settings: Vec<u8>,
    },
    AcceptH2c,
    Interim,
    Response {
        is_success: bool,
    },
}

/// What is left of a message's body.
#[derive(Clone, Copy, Debug)]
pub(super) enum Body {
    Sized(u64),
    /// The rest of a chunk and its line end; the next chunk's size follows.
    Chunk(u64),
    Trailers,
}

impl Body {
    /// Returns how many of the bytes belong to the body, and `None` if they make no sense.
    pub fn skip(&mut self, bytes: &[u8]) -> Option<usize> {
        match self {
            Self::Sized(left) | Self::Chunk(left @ 1..) => {
                let used = (*left).min(bytes.len() as u64);
                *left -= used;
                Some(used as usize)
            }
            _ => {
                let Some(end) = memchr::memchr(b'\n', bytes) else {
                    return (bytes.len() < LINE).then_some(0);
                };
                *self = match self {
                    Self::Trailers if end <= 1 => Self::Sized(0),
                    Self::Trailers => Self::Trailers,
                    _ => match httparse::parse_chunk_size(&bytes[..=end]).ok()? {
                        Status::Complete((_, 0)) => Self::Trailers,
                        Status::Complete((_, size)) => Self::Chunk(size.saturating_add(2)),
                        Status::Partial => return None,
                    },
                };
                Some(end + 1)
            }
        }
    }

    /// Returns whether the lost bytes were all content.
    pub fn lose(&mut self, lost: u64) -> bool {
        let (Self::Sized(left) | Self::Chunk(left)) = self else { return false };
        left.checked_sub(lost).map(|rest| *left = rest).is_some()
    }

    pub fn is_over(self) -> bool {
        matches!(self, Self::Sized(0))
    }
}

pub(super) fn head(bytes: &[u8]) -> Sniffed<Head> {
    let capitals = bytes.iter().take(LONGEST_METHOD).take_while(|b| b.is_ascii_uppercase()).count();
    let is_response = match (capitals, bytes.get(capitals)) {
        (_, None) => return Sniffed::NeedMore,
        (4, Some(b'/')) => true,
        (3.., Some(b' ')) => false,
        _ => return Sniffed::No,
    };
    let mut headers = [EMPTY_HEADER; HEADERS];
    let parsed = if is_response {
        let mut response = httparse::Response::new(&mut headers);
        response.parse(bytes).map(|status| complete(status, |len| response_head(&response, len)))
    } else {
        let mut request = httparse::Request::new(&mut headers);
        request.parse(bytes).map(|status| complete(status, |len| request_head(&request, len)))
    };
    parsed.unwrap_or(Sniffed::No)
}

fn complete(status: Status<usize>, build: impl FnOnce(usize) -> Head) -> Sniffed<Head> {
    match status {
        Status::Complete(len) => Sniffed::Yes(build(len)),
        Status::Partial => Sniffed::NeedMore,
    }
}

fn value<'a>(headers: &[Header<'a>], name: &str) -> Option<&'a [u8]> {
    headers.iter().find(|header| header.name.eq_ignore_ascii_case(name)).map(|h| h.value)
}

fn lists(headers: &[Header<'_>], name: &str, token: &[u8]) -> bool {
    let mut items = value(headers, name).unwrap_or_default().split(|&byte| byte == b',');
    items.any(|item| item.trim_ascii().eq_ignore_ascii_case(token))
}

/// RFC 9112 §6.3.
fn declared_body(headers: &[Header<'_>]) -> Option<Body> {
    if lists(headers, "transfer-encoding", b"chunked") {
        return Some(Body::Chunk(0));
    }
    str::from_utf8(value(headers, "content-length")?).ok()?.parse().ok().map(Body::Sized)
}

fn request_head(request: &httparse::Request<'_, '_>, len: usize) -> Head {
    let (method, path) = (request.method.unwrap_or_default(), request.path.unwrap_or_default());
    let headers = &*request.headers;
    let intent = if method == "CONNECT" {
        Intent::Connect { target: text::excerpt(path.as_bytes()) }
    } else if !lists(headers, "upgrade", b"h2c") {
        Intent::Request(if method == "HEAD" { Asked::HeadOnly } else { Asked::Content })
    } else if let Some(token) = value(headers, "http2-settings") {
        let field = |name: &str, value: &[u8]| UpgradeField {
            name: name.to_ascii_lowercase().into_bytes(),
            value: value.to_vec(),
        };
        let mut fields = vec![field(":method", method.as_bytes()), field(":path", path.as_bytes())];
        fields.extend(value(headers, "host").map(|host| field(":authority", host)));
        let others = headers.iter().filter(|header| !header.name.eq_ignore_ascii_case("host"));
        fields.extend(others.map(|header| field(header.name, header.value)));
        let token = token.split(|&byte| byte == b'=').next().unwrap_or_default();
        Intent::OfferH2c { fields, settings: URL_SAFE_NO_PAD.decode(token).unwrap_or_default() }
    } else {
        // Without settings no stream 1 comes of it (RFC 7540 §3.2.1). Docker begins HTTP/2 afresh.
        Intent::Request(Asked::Tunnel)
    };
    Head { len, intent, body: declared_body(headers).or(Some(Body::Sized(0))), is_bare: false }
}

fn response_head(response: &httparse::Response<'_, '_>, len: usize) -> Head {
    let headers = &*response.headers;
    let code = response.code.unwrap_or_default();
    let intent = match code {
        101 if lists(headers, "upgrade", b"h2c") => Intent::AcceptH2c,
        100..200 => Intent::Interim,
        _ => Intent::Response { is_success: (200..300).contains(&code) },
    };
    let body = match code {
        100..200 | 204 | 304 => Some(Body::Sized(0)),
        _ => declared_body(headers),
    };
    Head { len, intent, body, is_bare: body.is_none() && value(headers, "content-type").is_none() }
}
