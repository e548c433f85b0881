//! A captured request as a curl command that is safe to paste into a shell.

use crate::analysis::Ends;
use crate::flow::Role;
use crate::http::{Exchange, Lookup, Version};
use crate::limits;
use crate::store::{Store, StreamRow};
use crate::text::{counted, is_unsafe};

const NO_REQUEST: &str = "the request is not in the capture";

/// A line for the shell.
pub struct Command {
    pub text: String,
    /// How it differs from the request.
    pub caveat: Option<String>,
}

pub fn for_stream(store: &Store, row: &StreamRow) -> Result<Command, &'static str> {
    let connection = store.connection(row.connection()).ok_or(NO_REQUEST)?;
    let mut stored = store.exchange(row).ok_or(NO_REQUEST)?;
    store.read_body(&mut stored, Role::Client, limits::CURL_BODY_BYTES);
    command(&stored.exchange, &connection.ends(row.connection()))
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

fn url(exchange: &Exchange, ends: &Ends) -> Result<Vec<u8>, &'static str> {
    // HTTP/1.x leaves to the connection what it does not send (RFC 9112 §3.3).
    let part = |lookup: Lookup<'_>, implied: &str| match lookup {
        Lookup::Absent if exchange.version.major() == 1 => Some(implied.as_bytes().to_vec()),
        _ => lookup.known().map(<[u8]>::to_vec),
    };
    let scheme =
        part(exchange.lookup(Role::Client, ":scheme"), if ends.is_tls { "https" } else { "http" })
            .ok_or("the scheme is not known")?;
    let authority = part(exchange.authority(), &ends.address(Role::Server).to_string())
        .ok_or("the authority is not known")?;
    let path = exchange.lookup(Role::Client, ":path").known().ok_or("the path is not known")?;
    let url = match (&scheme[..], path) {
        (b"http" | b"https", [b'/', ..]) => [&scheme[..], b"://", &authority, path].concat(),
        // A request to a proxy names the whole URL (RFC 9112 §3.2.2).
        _ if exchange.version.major() == 1 => path.to_vec(),
        _ => Vec::new(),
    };
    let is_web = url.starts_with(b"http://") || url.starts_with(b"https://");
    (is_web && !url.contains(&0)).then_some(url).ok_or("the request has no http or https URL")
}

fn command(exchange: &Exchange, ends: &Ends) -> Result<Command, &'static str> {
    let head =
        exchange.head(Role::Client).filter(|head| head.kind.is_request()).ok_or(NO_REQUEST)?;
    let (request, message) = (&head.list, exchange.message(Role::Client));
    let body = message.body();
    let assumed = head.inferences.iter().filter(|inference| inference.is_assumed).count() as u64;
    let method = (exchange.lookup(Role::Client, ":method").known())
        .filter(|method| is_token(method))
        .ok_or("the method is not known")?;
    let url = url(exchange, ends)?;
    let version = match exchange.version {
        Version::Http10 => "--http1.0",
        Version::Http11 => "--http1.1",
        Version::Http2 if url.starts_with(b"https") => "--http2",
        Version::Http2 => "--http2-prior-knowledge",
        Version::Http3 => "--http3-only",
    };
    let mut words = vec!["curl".to_owned(), version.to_owned()];
    let has = |part: &[u8]| memchr::memmem::find(&url, part).is_some();
    words.extend((has(b"[") || has(b"{")).then(|| "--globoff".to_owned()));
    words.extend(has(b"/.").then(|| "--path-as-is".to_owned()));
    words.push(word(&url));
    let sends_body = message.is_whole() && !body.is_empty();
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
            (Some((name @ b"content-length", zero @ b"0")), _) if !sends_body => {
                headers.push((name, zero.to_vec()))
            }
            // curl frames the body itself.
            (Some(([b':', ..] | b"content-length" | b"transfer-encoding", _)), _) => {}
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
    // A name without a value stops curl from adding that field.
    for name in ["accept", "user-agent"].into_iter().chain(sends_body.then_some("content-type")) {
        if exchange.lookup(Role::Client, name) == Lookup::Absent {
            words.extend(["-H".to_owned(), format!("{name}:")]);
        }
    }
    // No argument can hold a zero byte.
    if sends_body && body.contains(&0) {
        words.insert(0, format!("printf '{}' |", escaped(body, |byte| format!("\\{byte:03o}"))));
        words.push("--data-binary @-".to_owned());
    } else if sends_body {
        words.extend(["--data-raw".to_owned(), word(body)]);
    }
    let mut caveats = Vec::new();
    let is_cut = head.envelope.cut.is_some() || !request.errors.is_empty();
    caveats.extend(is_cut.then(|| "without the end of its header block, which is cut".to_owned()));
    caveats.extend(
        (left_out > 0)
            .then(|| format!("without {} unknown or unsendable", counted(left_out, "field"))),
    );
    caveats.extend((assumed > 0).then(|| format!("with {} assumed", counted(assumed, "field"))));
    caveats.extend(
        (message.data_bytes > 0 && !sends_body)
            .then(|| "without the body, which is large or cut".to_owned()),
    );
    Ok(Command {
        text: words.join(" "),
        caveat: (!caveats.is_empty()).then(|| caveats.join(", and ")),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compression::{Block, Field, Representation};
    use crate::flow::{Chunk, Direction, PerDirection, Stamp};
    use crate::http::{Cut, Digest, FieldSection, Kind, Open, Part};
    use crate::tcp::ConnectionId;

    fn post(scheme: &str, headers: &[(&str, &[u8])], body: &[u8]) -> Result<Command, &'static str> {
        post_cut(scheme, headers, body, None)
    }

    fn post_cut(
        scheme: &str,
        headers: &[(&str, &[u8])],
        body: &[u8],
        cut: Option<Cut>,
    ) -> Result<Command, &'static str> {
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
        let (client, stamp, version) = (Direction::Forward, Stamp::default(), Version::Http2);
        let mut head =
            FieldSection { kind: Kind::Request, list: block, ..FieldSection::scratch(false) };
        head.envelope.cut = cut;
        let mut exchange =
            Exchange::new(Open { stream: 1, version, first: stamp, parent: None }, 0, client);
        exchange.add_section(&head, &Digest::of(&head));
        exchange.sections.push(head);
        exchange.add_part(client, Part::Data(Chunk { bytes: body, offset: 0, stamp }));
        exchange.messages[client].keep(body);
        exchange.add_part(client, Part::End(stamp));
        let senders = PerDirection([([192, 0, 2, 1], 80).into(); 2]);
        command(
            &exchange,
            &Ends { id: ConnectionId(0), senders, client, version: None, is_tls: false },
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
            "-H",
            "accept:",
            "-H",
            "user-agent:",
            "-H",
            "content-type:",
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
    fn an_empty_body_keeps_its_length_and_a_cut_head_is_called_so() {
        let command = post_cut("http", &[("content-length", b"0")], b"", Some(Cut::Gap)).unwrap();
        assert!(command.text.ends_with("-H 'content-length: 0'"), "{}", command.text);
        assert_eq!(command.caveat.unwrap(), "without the end of its header block, which is cut");
    }

    #[test]
    fn only_web_urls_are_made() {
        assert_eq!(post("file", &[], b"").err(), Some("the request has no http or https URL"));
    }
}
