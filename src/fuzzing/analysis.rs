//! Filters, bodies, and whole connections from their first byte to their streams and findings.

use std::cell::RefCell;
use std::io::Read;
use std::net::SocketAddr;
use std::time::Duration;

use super::script::{step, steps};
use super::seeds::{self, CLEARTEXT, ENCRYPTED, KEY_LOG};
use super::streams::{Arrival, Keys, arrivals, assert_printable, secrets_for};
use crate::analysis::filter::{Fact, Filter};
use crate::analysis::{Analyzer, ConnectionInfo, Ends, Needs, Outlet, Plan, Report, Resources};
use crate::body::{self, Sent};
use crate::finding::{Code, Finding};
use crate::flow::{Direction, Ending, PerDirection, Role, Stamp};
use crate::http::grpc;
use crate::http::{Assumptions, Exchange, FieldSection, Kind};
use crate::http2::frame::FrameType;
use crate::inference::{Guessing, Pass};
use crate::limits;
use crate::tcp::{Closed, ConnectionId, Opened};

pub const FILTERS: [&str; 6] = [
    r#"status >= 400 or path contains "a""#,
    r#"not (method in {"GET" "POST"}) && header["te"] matches "^t.*s$""#,
    "duration > 1.5ms and grpc.status != OK",
    "ip.addr == 10.0.0.0/8 || ipv6.addr == ::1 || tcp.port in {80, 8000..9000}",
    r#"http2.type == RST_STREAM or finding == error or http2.header.value ~ "\x41\"""#,
    "!http2.headers.content_type and frame.number lt 0x10 and stream eq 1",
];

fn senders() -> PerDirection<SocketAddr> {
    PerDirection([40_000, 80].map(|port| SocketAddr::from(([10; 4], port))))
}

/// A verdict that is given early has to be the final one.
pub fn filter(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let filter = match Filter::parse(&text) {
        Ok(filter) => filter,
        Err(error) => {
            assert!(text.get(error.span.clone()).is_some());
            assert_printable(&error.message);
            return error.pointer(&text).lines().for_each(assert_printable);
        }
    };
    let ends = Ends {
        id: ConnectionId(0),
        senders: senders(),
        client: Direction::Forward,
        version: None,
        is_tls: false,
    };
    let mut matches = filter.start(&ends);
    filter.observe(&mut matches, Fact::Stream(1));
    let early = filter.early_verdict(&matches);
    for fact in [
        Fact::Field { kind: Kind::Request, name: Some(b":path"), value: Some(input) },
        Fact::Field { kind: Kind::Response, name: Some(b":status"), value: Some(b"404") },
        Fact::Field { kind: Kind::Trailers, name: Some(b"grpc-status"), value: None },
        Fact::Frame(FrameType::RST_STREAM),
        Fact::Packet(7),
        Fact::Duration(Duration::from_millis(2)),
        Fact::Finding(Code::Padding),
    ] {
        filter.observe(&mut matches, fact);
    }
    assert!(early.is_none_or(|early| early == filter.verdict(&matches)));
}

pub fn filter_seeds() -> Vec<Vec<u8>> {
    FILTERS.map(Vec::from).into()
}

/// The steps are the content type, the content encoding, the gRPC encoding and the body.
pub fn bodies(input: &[u8]) {
    let steps: Vec<_> = steps(input).collect();
    let [content_type, content_encoding, grpc_encoding, sent, ..] = steps[..] else { return };
    let body = body::decode(Sent {
        bytes: sent.bytes,
        start: if content_type.is_lost() { body::Start::Unknown } else { body::Start::Beginning },
        content_type: Some(content_type.bytes),
        content_encoding: Some(content_encoding.bytes),
        grpc_encoding: Some(grpc_encoding.bytes),
        is_whole: !sent.is_lost(),
    });
    check_body(&body);
    assert!(grpc::message(sent.bytes).len() <= sent.bytes.len());
    assert!(grpc::binary_value(sent.bytes).is_none_or(|bytes| bytes.len() <= sent.bytes.len()));
}

fn check_body(body: &body::Body) {
    assert!(body.content.len() <= limits::INFLATED_BODY_BYTES);
    assert!(body.messages.len().max(body.parts.len()) <= limits::BODY_PIECES);
    let fields = body.messages.iter().filter_map(|message| Some(message.protobuf()?.total()));
    assert!(fields.sum::<usize>() <= limits::PROTOBUF_FIELDS);
    body.problem.iter().for_each(|problem| assert_printable(&problem.message));
}

pub fn body_seeds() -> Vec<Vec<u8>> {
    let gzip = |bytes: &[u8]| {
        let mut packed = Vec::new();
        flate2::read::GzEncoder::new(bytes, Default::default()).read_to_end(&mut packed).unwrap();
        packed
    };
    let prefixed = |flags: u8, bytes: &[u8]| [&[flags, 0, 0, 0, bytes.len() as u8], bytes].concat();
    let protobuf = b"\x08\x96\x01\x12\x02hi\x1a\x05\x0d\0\0\x80\x3f\x23\x0901234567\x24";
    let calls = [prefixed(0, protobuf), prefixed(1, &gzip(protobuf))].concat();
    let web = [prefixed(0, protobuf), prefixed(0x80, b"grpc-status: 0\r\n")].concat();
    let parts =
        b"--b\r\nContent-Type: text/plain;\r\n a=b\r\n\r\none\r\n--b\r\n\r\ntwo\r\n--b--\r\n";
    let seed = |values: [&str; 3], body: &[u8]| {
        values.map(str::as_bytes).into_iter().chain([body]).flat_map(|v| step(0, v)).collect()
    };
    vec![
        seed(["application/grpc", "", "gzip"], &calls),
        seed(["application/grpc-web+proto", "identity", ""], &web),
        seed(["application/grpc-web-text", "", ""], b"AAAAAAIIAQ==gAAAAAA="),
        seed(["multipart/related; type=\"a;b\"; boundary=\"b\"", "", ""], parts),
        seed(["multipart/form-data; boundary=b", "gzip, gzip", ""], &gzip(&gzip(parts))),
        seed(["application/json", "zstd", ""], &zstd::encode_all(&b"{\"a\":[1]}"[..], 1).unwrap()),
        seed(["text/plain", "br", ""], b"\x0b\x02\x80hello\x03"),
        seed(["text/plain", "deflate", ""], b"\x78\x9c\x4b\x04\0\0\x62\0\x62"),
    ]
}

/// Asks for everything, and checks what it is given.
#[derive(Clone, Default)]
struct Inspector {
    open_streams: usize,
}

impl Report for Inspector {
    type Item = ();

    fn needs(&self) -> Needs {
        Needs {
            quic_packets: false,
            lengths: false,
            frames: true,
            explained: true,
            findings: true,
            series: true,
            streams: true,
            bodies: true,
            messages: true,
            reflection: true,
            types: true,
            skips_field_rules: false,
            snapshots: true,
        }
    }

    fn section(&mut self, _: &Ends, block: &FieldSection, _: &[u8], _: &mut Vec<()>) {
        block.reason().iter().for_each(|reason| assert_printable(reason));
    }

    fn finding(&mut self, _: &Ends, finding: &Finding, _: &mut Vec<()>) {
        assert_printable(&finding.message);
    }

    fn opened(&mut self, _: &Ends, _: &Exchange, _: &mut Vec<()>) {
        self.open_streams += 1;
    }

    fn rejected(&mut self, _: &Ends, _: &Exchange, _: &mut Vec<()>) {
        self.open_streams -= 1;
    }

    fn exchange(&mut self, _: &Ends, stream: &Exchange, _: &mut Vec<()>) {
        self.open_streams -= 1;
        let bodies = [Role::Client, Role::Server].map(|sender| body::of(stream, sender));
        bodies.iter().flatten().for_each(check_body);
    }

    fn connection(&mut self, info: &ConnectionInfo, _: &mut Vec<()>) {
        assert_eq!(self.open_streams, 0, "a stream was opened and never reported");
        info.tls_summary().iter().for_each(|summary| assert_printable(summary));
    }
}

impl Outlet<()> for Vec<()> {
    fn items(&mut self) -> &mut Self {
        self
    }

    fn added(&mut self, _: usize) {}
}

/// The first step is the key log. Its control byte picks a filter, whether the TCP handshake was
/// seen, and whether memory is short.
pub fn session(input: &[u8]) {
    let Some(first) = steps(input).next() else { return };
    let keys = RefCell::new(Keys::from(first.bytes));
    let filter = FILTERS.get(usize::from(first.control & 7).wrapping_sub(1));
    let filter = filter.map(|text| Filter::parse(text).unwrap());
    let (report, assumptions) = (Inspector::default(), Assumptions::parse("1 te: x").unwrap());
    let plan = Plan {
        schemas: &Default::default(),
        needs: report.needs(),
        filter: filter.as_ref(),
        assumptions: &assumptions,
        redaction: None,
        guessing: Guessing { pass: Pass::Only, methods: &[], is_trusted: true },
        versions: Default::default(),
        ports: &[],
    };
    let scratch = &mut FieldSection::scratch(true);
    let resources =
        &mut Resources { plan, outlet: &mut Vec::new(), scratch, redactor: None, keys: &keys };
    let initiator = (first.control & 8 == 0).then_some(Direction::Forward);
    let opened = Opened { senders: senders(), initiator, first: Stamp::default() };
    let mut conversation = Analyzer::new(ConnectionId(0), &opened, &[], report);
    for ((direction, arrival), count) in arrivals(&input[1 + first.bytes.len()..]).zip(1..) {
        match arrival {
            Arrival::Data(chunk) => conversation.data(direction, chunk, resources),
            Arrival::Gap(gap) => conversation.gap(direction, gap, resources),
        }
        if count == u64::from(first.control >> 4) {
            conversation.snapshot(resources);
            conversation.lose_step();
            conversation.shed(resources);
        }
    }
    let closed = Closed::new(Ending::Fin(Direction::Forward), conversation.last(), 0);
    conversation.finish(closed.ending, resources);
    conversation.close(closed, closed.last, resources);
}

pub fn session_seeds() -> Vec<Vec<u8>> {
    let cleartext = seeds::conversations(CLEARTEXT);
    let preambles: [&[u8]; 3] = [
        b"PROXY TCP4 192.0.2.1 192.0.2.2 40000 80\r\n",
        b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x01\xc0\0\x02\x02\x9c\x40\0\x50",
        b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n\r\n",
    ];
    let preceded = preambles.map(|preamble| [&step(0, preamble), &cleartext[0][..]].concat());
    let talks = preceded.into_iter().chain(cleartext).chain(seeds::conversations(ENCRYPTED));
    talks
        .zip(0..)
        .map(|(talk, number)| [step(number % 8, &secrets_for(&talk, &KEY_LOG)), talk].concat())
        .collect()
}
