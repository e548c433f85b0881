use std::io::Write;

use flate2::{Compress, Compression, FlushCompress};

use super::*;
use crate::flow::{Chunk, Role, Stamp};
use crate::http::{ContentGap, Part, Version};
use crate::testing::exchange::Fields;
use crate::testing::messages::{heads, prefixed, websocket_frame};

const ASKED: Fields = &[(":method", "CONNECT"), (":protocol", "websocket")];
const DEFLATE: Fields = &[(":status", "200"), ("sec-websocket-extensions", "permessage-deflate")];

/// A reader, and what it has found. Packets count from 1.
struct Run {
    reader: Reader,
    messages: Vec<Message>,
    skips: Vec<Skip>,
    packet: u64,
}

impl Run {
    fn new(request: Fields<'_>, response: Fields<'_>) -> Self {
        Self::speaking(Version::Http2, request, response)
    }

    fn speaking(version: Version, request: Fields<'_>, response: Fields<'_>) -> Self {
        let mut reader = Reader::new(Wants::MESSAGES);
        heads(version, &mut reader, request, response);
        Self { reader, messages: Vec::new(), skips: Vec::new(), packet: 0 }
    }

    fn typed(content_type: &str, extra: Fields<'_>) -> Self {
        let response = [&[(":status", "200"), ("content-type", content_type)], extra].concat();
        Self::new(&[(":method", "POST"), (":path", "/a.B/C")], &response)
    }

    fn part(&mut self, sender: Role, part: Part<'_>) -> &mut Self {
        self.reader.part(sender, part, &mut |item| match item {
            Item::Message(message) => self.messages.push(message),
            Item::Skipped(skip) => self.skips.push(skip),
            _ => {}
        });
        self
    }

    fn send(&mut self, sender: Role, bytes: &[u8]) -> &mut Self {
        self.packet += 1;
        let stamp = Stamp { packet: self.packet, ..Stamp::default() };
        self.part(sender, Part::Data(Chunk { bytes, offset: 0, stamp }))
            .part(sender, Part::Sent { bytes: bytes.len() as u64, stamp })
    }

    fn server(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.send(Role::Server, bytes.as_ref())
    }

    fn lose(&mut self, bytes: Option<u64>) -> &mut Self {
        self.part(Role::Server, Part::Gap(ContentGap::Certain(bytes)))
    }

    fn end(&mut self) -> &mut Self {
        self.part(Role::Server, Part::End(Stamp::default()))
    }

    fn texts(&self) -> Vec<String> {
        let whole = self.messages.iter().filter(|message| message.is_whole());
        whole.map(|message| String::from_utf8_lossy(&message.bytes).into_owned()).collect()
    }
}

fn deflated(stream: &mut Compress, text: &[u8]) -> Vec<u8> {
    let mut packed = Vec::with_capacity(2 * text.len() + 64);
    stream.compress_vec(text, &mut packed, FlushCompress::Sync).unwrap();
    packed.truncate(packed.len().saturating_sub(4));
    packed
}

#[test]
fn the_examples_of_rfc_6455_and_rfc_7692_are_read() {
    let mut run = Run::new(ASKED, DEFLATE);
    run.send(Role::Client, b"\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58");
    run.server(b"\x01\x03Hel").server(b"\x89\x05Hello").server(b"\x80\x02lo");
    run.server(b"\x41\x03\xf2\x48\xcd\x80\x04\xc9\xc9\x07\x00");
    run.server(b"\xc1\x05\xf2\x00\x11\x00\x00");
    // A final block, and a message that refers to it.
    run.server(b"\xc1\x08\xf3\x48\xcd\xc9\xc9\x07\x00\x00").server(b"\xc1\x05\xf2\x00\x11\x00\x00");
    assert_eq!(run.texts(), ["Hello"; 7]);
    assert_eq!((&run.messages[1].kind, run.messages[2].stamp.packet), (&Kind::Ping, 4));
    run.server(b"\x88\x05\x0f\xa1bye");
    assert_eq!(run.messages[7].kind, Kind::Close { code: Some(4001) });
    assert_eq!(run.messages[7].bytes, b"bye");
}

#[test]
fn a_refused_handshake_has_no_messages_and_bad_frames_are_told() {
    assert!(Run::new(ASKED, &[(":status", "403")]).server(b"\x81\x01a").end().messages.is_empty());
    let mut run = Run::new(ASKED, &[(":status", "200")]);
    run.server(b"\xc1\x01a\x83\x00\x81\x01b");
    assert!(run.messages.len() == 1 && run.texts().is_empty());
    assert!(run.skips[0].problem.as_ref().unwrap().message.contains("reserved opcode"));
}

#[test]
fn only_a_get_or_a_connect_that_lists_websocket_is_a_handshake() {
    for (method, expected) in [("GET", 1), ("POST", 0)] {
        let request = [(":method", method), ("upgrade", "other, WebSocket")];
        let mut run = Run::speaking(Version::Http11, &request, &[(":status", "101")]);
        assert_eq!(run.send(Role::Client, b"\x81\x81\0\0\0\0a").messages.len(), expected);
    }
}

#[test]
fn a_message_that_ends_within_a_deflate_block_gains_no_bytes() {
    let mut run = Run::new(ASKED, DEFLATE);
    run.server(websocket_frame(0xc1, None, b"\x00\x09\x00\xf6\xffHello"));
    assert!(!run.messages[0].is_whole() && run.messages[0].bytes == b"Hello");
}

#[test]
fn a_websocket_goes_on_after_a_gap_and_says_what_it_skipped() {
    let mut run = Run::new(ASKED, DEFLATE);
    run.server(b"\x81\x05ab").lose(Some(2)).server(b"e\x81\x02ok").lose(None);
    run.server("tail").server(b"\x81\x03one").server(b"\x81\x03two");
    assert_eq!(run.texts(), ["ok", "one", "two"]);
    assert_eq!((&run.messages[0].bytes[..], run.messages[0].length), (&b"ab"[..], 5));
    assert_eq!((run.messages[2].skipped, run.messages[2].stamp.packet), (Some(4), 4));
}

#[test]
fn events_follow_the_standard_with_any_line_end() {
    let mut run = Run::typed("text/event-stream; charset=utf-8", &[]);
    run.server("\u{feff}data: a\r").server("\ndata:  b\rid: 7\nevent:tick\nretry: 50\r\n\r");
    run.server("\n: alive\n\nevent: none\n\ndata\n\ndata: cut").lose(None);
    run.server("\ndata: rest\n\ndata: next\n\ndata: unfinished\n").end();
    assert_eq!(run.texts(), ["a\n b", "", "next"]);
    let kind = Kind::Event { name: Some("tick".into()), id: Some("7".into()), retry: Some(50) };
    assert_eq!((&run.messages[0].kind, run.messages[0].stamp.packet), (&kind, 2));
    assert_eq!(run.messages[2].skipped, Some(22));
}

#[test]
fn compressed_events_come_with_the_packet_that_flushed_them() {
    fn flushed<W: Write>(mut writer: W, out: fn(&mut W) -> &mut Vec<u8>) -> [Vec<u8>; 2] {
        ["data: one\n\n", "data: two\n\n"].map(|event| {
            writer.write_all(event.as_bytes()).and_then(|()| writer.flush()).unwrap();
            std::mem::take(out(&mut writer))
        })
    }
    let level = Compression::default();
    let cases = [
        ("gzip", flushed(flate2::write::GzEncoder::new(Vec::new(), level), |it| it.get_mut())),
        ("deflate", flushed(flate2::write::ZlibEncoder::new(Vec::new(), level), |it| it.get_mut())),
        ("zstd", flushed(zstd::Encoder::new(Vec::new(), 1).unwrap(), |it| it.get_mut())),
        ("br", [b"\x0b\x05\x80data: one\n\n".to_vec(), b"\x50\x00\x08data: two\n\n".to_vec()]),
    ];
    for (coding, [one, two]) in cases {
        let mut run = Run::typed("text/event-stream", &[("content-encoding", coding)]);
        assert_eq!(run.server(&one[..1]).server(&one[1..]).texts(), ["one"], "{coding}");
        assert_eq!(run.server(two).texts(), ["one", "two"], "{coding}");
        assert!(run.lose(Some(1)).skips.iter().any(|skip| skip.problem.is_some()));
    }
}

#[test]
fn connect_and_protobuf_bodies_are_messages() {
    let mut run = Run::typed("application/connect+proto", &[]);
    run.server([prefixed(0, b"\x08\x01"), prefixed(2, b"{}")].concat());
    let kinds: Vec<_> = run.messages.iter().map(|it| (it.protocol, it.kind.name())).collect();
    assert_eq!(kinds, [(Protocol::Connect, "protobuf"), (Protocol::Connect, "trailers")]);
    assert_eq!(run.messages[0].path.as_deref(), Some(&b"/a.B/C"[..]));

    let mut run = Run::typed("application/x-protobuf; messageType=\"a.D\"", &[]);
    let [message] = &run.server([8]).server([1]).end().messages[..] else { panic!() };
    assert_eq!((message.stamp.packet, message.declared_type.as_deref()), (2, Some("a.D")));
    assert_eq!(Run::typed("application/proto", &[]).end().texts(), [""]);
    assert!(Run::typed("application/json", &[]).server("{}").end().messages.is_empty());
}

#[test]
fn content_without_a_head_is_grpc_only_by_evidence() {
    let mut run = Run::new(&[], &[]);
    run.server("rest of a message")
        .server(prefixed(0, b"\x08\x01"))
        .server(prefixed(0, b"\x08\x02"));
    assert_eq!(run.texts(), ["\x08\x01", "\x08\x02"]);
    assert!(run.messages[0].is_inferred && run.messages[0].skipped == Some(17));
    let mut run = Run::new(&[], &[]);
    run.server("<html>").server([0; 20]).end();
    assert!(run.messages.is_empty() && run.skips.is_empty());
}

/// Sends random messages in random packets. With `loses`, one packet in ten is missing.
fn scrambled(seed: u64, loses: bool) -> (Vec<String>, Run) {
    let mut random = fastrand::Rng::with_seed(seed);
    let texts: Vec<_> = (0..40)
        .map(|number| {
            let count = [0, 3, 30, 9000][random.usize(..4)];
            let words =
                (0..random.usize(..=count)).map(|_| ["red ", "grün ", "蓝"][random.usize(..3)]);
            format!("{number} {}", words.collect::<String>())
        })
        .collect();
    let (sender, style) = ([Role::Client, Role::Server][random.usize(..2)], seed % 4);
    let mut run = match style {
        0 => Run::typed("text/event-stream", &[]),
        _ => Run::new(ASKED, DEFLATE),
    };
    let sender = if style == 0 { Role::Server } else { sender };
    let mut stream = Compress::new(Compression::fast(), false);
    for text in &texts {
        let mut sent = format!("data: {text}\r\n\r\n").into_bytes();
        if style > 0 {
            if style == 3 {
                stream.reset();
            }
            let payload = if style > 1 {
                deflated(&mut stream, text.as_bytes())
            } else {
                text.clone().into()
            };
            let first = if style > 1 { 0x41 } else { 0x01 };
            let mask = (sender == Role::Client).then(|| random.u32(..).to_be_bytes());
            let (start, rest) = payload.split_at(random.usize(..=payload.len()));
            sent = match random.bool() {
                true => websocket_frame(0x80 | first, mask, &payload),
                false => [websocket_frame(first, mask, start), websocket_frame(0x80, mask, rest)]
                    .concat(),
            };
        }
        let most = [1400, 16_384, 1 + sent.len() / 7][random.usize(..3)];
        for packet in sent.chunks(most) {
            let size = random.bool().then_some(packet.len() as u64);
            match loses && random.u8(..10) == 0 {
                true => run.part(sender, Part::Gap(ContentGap::Certain(size))),
                false => run.send(sender, packet),
            };
        }
    }
    (texts, run)
}

#[test]
fn packet_boundaries_never_change_a_message() {
    for seed in 0..24 {
        let (sent, run) = scrambled(seed, false);
        assert!(run.texts() == sent && run.skips.is_empty(), "seed {seed}");
        assert!(run.reader.memory() < 200_000, "seed {seed}");
    }
}

#[test]
fn after_losses_every_message_shown_was_sent() {
    let mut shown = 0;
    for seed in 0..60 {
        let (sent, run) = scrambled(seed, true);
        let mut rest = sent.iter();
        assert!(run.texts().iter().all(|text| rest.any(|sent| sent == text)), "seed {seed}");
        let is_start =
            |it: &Message| sent.iter().any(|sent| sent.as_bytes().starts_with(&it.bytes));
        assert!(run.messages.iter().all(is_start), "seed {seed}");
        shown += run.texts().len();
    }
    assert!(shown > 60 * 40 / 3, "{shown}");
}

#[test]
fn blocks_may_follow_a_final_one_within_a_message() {
    let (hello, again) = (b"\xf3\x48\xcd\xc9\xc9\x07\x00", b"\xf2\x00\x11\x00\x00");
    let mut run = Run::new(ASKED, DEFLATE);
    run.server(websocket_frame(0xc1, None, &[&hello[..], again].concat()));
    run.server(websocket_frame(0xc1, None, hello)).server(websocket_frame(0xc1, None, again));
    assert_eq!(run.texts(), ["HelloHello", "Hello", "Hello"]);
    run.server(websocket_frame(0xc1, None, &b"\x03\x00".repeat(1000)));
    assert!(run.messages[3].problem.as_ref().unwrap().is_limit);
}

#[test]
fn a_reserved_bit_on_a_later_fragment_is_another_extension() {
    let mut run = Run::new(ASKED, DEFLATE);
    run.server(b"\x01\x01a\xc0\x07\xf2\x48\xcd\xc9\xc9\x07\x00").server(b"\x81\x01b");
    assert_eq!((run.messages.len(), run.texts()), (2, vec!["b".to_owned()]));
}

#[test]
fn transfer_codings_are_undone_before_content_codings() {
    let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), Compression::fast());
    zlib.write_all(b"data: one\n\n").unwrap();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Compression::fast());
    gzip.write_all(&zlib.finish().unwrap()).unwrap();
    let codings = [("transfer-encoding", "gzip, Chunked"), ("content-encoding", "deflate")];
    let response = [&[(":status", "200"), ("content-type", "text/event-stream")][..], &codings];
    let mut run = Run::speaking(Version::Http11, &[], &response.concat());
    assert_eq!(run.server(gzip.finish().unwrap()).texts(), ["one"]);
}

#[test]
fn only_http1_has_transfer_codings() {
    let mut run = Run::typed("text/event-stream", &[("transfer-encoding", "gzip")]);
    assert_eq!(run.server("data: one\n\n").texts(), ["one"]);
}
