//! A captured request as a curl command that is safe to paste into a shell.

use crate::compression::Block;
use crate::flow::Role;
use crate::http2::frame::StreamId;
use crate::store::{SentBody, Store};
use crate::tcp::ConnectionId;
use crate::text::{counted, is_unsafe};

/// Well below what Linux allows one argument, even with every byte escaped.
const BODY_BYTES: usize = 24 << 10;

pub struct Command {
    pub text: String,
    /// How it differs from the request.
    pub caveat: Option<String>,
}

pub fn for_stream(
    index: &Store,
    connection: ConnectionId,
    stream: StreamId,
) -> Result<Command, &'static str> {
    let blocks = index.blocks_of(connection, stream);
    let request = blocks.iter().find(|(_, block)| block.facts.kind.is_request());
    let (_, request) = request.ok_or("the request is not in the capture")?;
    let body = index.body(connection, stream, Role::Client, BODY_BYTES);
    command(
        &request.list,
        (0..request.list.fields.len()).filter(|&at| request.is_assumed(at)).count() as u64,
        &body,
    )
}

/// One shell word. Controls become `$'\x1b'`, as a terminal would act on them even within quotes.
fn word(bytes: &[u8]) -> String {
    let safe = str::from_utf8(bytes).ok().filter(|text| !text.contains(is_unsafe));
    match safe.and_then(|text| shlex::try_quote(text).ok()) {
        Some(quoted) => quoted.into_owned(),
        None => format!("$'{}'", escaped(bytes, |byte| format!("\\x{byte:02x}"))),
    }
}

fn escaped(bytes: &[u8], escape: fn(u8) -> String) -> String {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b" .,:/=_\"{}".contains(&byte);
    bytes
        .iter()
        .map(|&byte| if is_plain(byte) { char::from(byte).into() } else { escape(byte) })
        .collect()
}

/// RFC 9110 §5.6.2. This also keeps out `@file`, which curl would read.
fn is_token(name: &[u8]) -> bool {
    !name.is_empty()
        && name.iter().all(|b| b.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(b))
}

fn url(request: &Block) -> Result<Vec<u8>, &'static str> {
    let scheme = request.get(b":scheme").ok_or("the scheme is not known")?;
    let authority =
        request.get(b":authority").or(request.get(b"host")).ok_or("the authority is not known")?;
    let path = request.get(b":path").ok_or("the path is not known")?;
    match scheme {
        b"http" | b"https"
            if path.starts_with(b"/") && !path.contains(&0) && !authority.contains(&0) =>
        {
            Ok([scheme, b"://", authority, path].concat())
        }
        _ => Err("the request has no http or https URL"),
    }
}

fn command(request: &Block, assumed: u64, body: &SentBody) -> Result<Command, &'static str> {
    let method = request
        .get(b":method")
        .filter(|method| is_token(method))
        .ok_or("the method is not known")?;
    let url = url(request)?;
    let version = if url.starts_with(b"https") { "--http2" } else { "--http2-prior-knowledge" };
    let mut words = vec!["curl".to_owned(), version.to_owned()];
    let has = |part: &[u8]| memchr::memmem::find(&url, part).is_some();
    words.extend((has(b"[") || has(b"{")).then(|| "--globoff".to_owned()));
    words.extend(has(b"/.").then(|| "--path-as-is".to_owned()));
    words.push(word(&url));
    let sends_body = body.is_whole && !body.bytes.is_empty();
    match (method, sends_body) {
        (b"GET", false) | (b"POST", true) => {}
        (b"HEAD", false) => words.push("--head".to_owned()),
        _ => words.extend(["-X".to_owned(), word(method)]),
    }
    let mut left_out = 0;
    let mut headers: Vec<(&[u8], Vec<u8>)> = Vec::new();
    let mut cookie: Option<usize> = None;
    for field in &request.fields {
        let header =
            request.header(field).filter(|h| !h.value.iter().any(|b| b"\0\r\n".contains(b)));
        match (header.map(|header| (header.name, header.value)), cookie) {
            (Some(([b':', ..] | b"content-length", _)), _) => {}
            // RFC 9113 §8.2.3.
            (Some((b"cookie", crumb)), Some(place)) => {
                headers[place].1.extend([b"; ", crumb].concat())
            }
            (Some((name, value)), _) if is_token(name) => {
                cookie = cookie.or((name == b"cookie").then_some(headers.len()));
                headers.push((name, value.to_vec()));
            }
            _ => left_out += 1,
        }
    }
    for (name, value) in headers {
        let separator: &[u8] = if value.is_empty() { b";" } else { b": " };
        words.extend(["-H".to_owned(), word(&[name, separator, &value].concat())]);
    }
    // No argument can hold a zero byte.
    if sends_body && body.bytes.contains(&0) {
        words.insert(
            0,
            format!("printf '{}' |", escaped(&body.bytes, |byte| format!("\\{byte:03o}"))),
        );
        words.push("--data-binary @-".to_owned());
    } else if sends_body {
        words.extend(["--data-raw".to_owned(), word(&body.bytes)]);
    }
    let mut caveats = Vec::new();
    caveats.extend(
        (left_out > 0)
            .then(|| format!("without {} unknown or unsendable", counted(left_out, "field"))),
    );
    caveats.extend((assumed > 0).then(|| format!("with {} assumed", counted(assumed, "field"))));
    caveats.extend(
        (body.len > 0 && !sends_body).then(|| "without the body, which is large or cut".to_owned()),
    );
    Ok(Command {
        text: words.join(" "),
        caveat: (!caveats.is_empty()).then(|| caveats.join(", and ")),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compression::{Field, Representation};

    fn post(scheme: &str, headers: &[(&str, &[u8])], body: &[u8]) -> Result<Command, &'static str> {
        let head = [
            (":method", "POST"),
            (":scheme", scheme),
            (":authority", "a.test"),
            (":path", "/x?a[]=1"),
        ];
        let mut block = Block::default();
        for (name, value) in
            head.map(|(name, value)| (name, value.as_bytes())).iter().chain(headers)
        {
            let (name, value) = (block.store(name.as_bytes()), block.store(value));
            block.fields.push(Field::new(name, value, Representation::WithoutIndexing));
        }
        command(
            &block,
            0,
            &SentBody {
                bytes: body.to_vec(),
                len: body.len() as u64,
                is_whole: true,
                ..SentBody::default()
            },
        )
    }

    #[test]
    fn a_shell_reads_the_words_back() {
        let headers: [(&str, &[u8]); 5] = [
            ("cookie", b"a=1"),
            ("x", b"$(id) 'q' `id` !!"),
            ("cookie", b"b=2"),
            ("e", b""),
            ("@secret", b""),
        ];
        let command = post("https", &headers, b"@file").unwrap();
        let expected = [
            "curl",
            "--http2",
            "--globoff",
            "https://a.test/x?a[]=1",
            "-H",
            "cookie: a=1; b=2",
            "-H",
            "x: $(id) 'q' `id` !!",
            "-H",
            "e;",
            "--data-raw",
            "@file",
        ];
        assert_eq!(shlex::split(&command.text).unwrap(), expected);
        assert_eq!(command.caveat.unwrap(), "without 1 field unknown or unsendable");
    }

    #[test]
    fn controls_are_never_pasted_raw() {
        let command = post("http", &[("x", b"\x1b[201~'\xff")], b"\0%s'\n").unwrap();
        assert!(command.text.starts_with(r"printf '\000\045s\047\012' | curl"), "{}", command.text);
        assert!(command.text.contains(r"-H $'x: \x1b\x5b201\x7e\x27\xff'"), "{}", command.text);
    }

    #[test]
    fn only_web_urls_are_made() {
        assert_eq!(post("file", &[], b"").err(), Some("the request has no http or https URL"));
    }
}
