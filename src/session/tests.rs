//! HTTP/2 is found behind every preamble, and nothing else is taken for it.

use std::io::Write as _;

use fastrand::Rng;

use super::{Protocol, Proxy};
use crate::capture::Input;
use crate::engine::Options;
use crate::finding::Code;
use crate::finding::{Quote, Quoted};
use crate::flow::Role;
use crate::http::{Kind, Lookup, Outcome, Version, Versions};
use crate::http2::frame::{END_STREAM, SettingId};
use crate::testing::exchange::{get, ok, response};
use crate::testing::frames::{data, preface, settings, settings_ack};
use crate::testing::in_repo;
use crate::testing::observe::{Seen, Write, replay};
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

const SEGMENT_SIZES: [usize; 3] = [1, 7, 1460];
/// Its HTTP2-Settings set INITIAL_WINDOW_SIZE to 3.
const UPGRADE: &str = "POST /up HTTP/1.1\r\nHost: shop.example\r\nConnection: Upgrade, HTTP2-Settings\r\n\
    Upgrade: h2c\r\nHTTP2-Settings: AAQAAAAD\r\nContent-Length: 4\r\n\r\nbody";
const SWITCHING: &str = "HTTP/1.1 101 Switching Protocols\r\nUpgrade: h2c\r\n\r\n";
const CONNECT: &str = "CONNECT shop.example:443 HTTP/1.1\r\nHost: shop.example:443\r\n\r\n";
const ESTABLISHED: &str = "HTTP/1.1 200 Connection established\r\n\r\n";

/// The client speaks first, and then each end in turn.
fn turns<const N: usize>(messages: [&[u8]; N]) -> Vec<Write> {
    let ends = [CLIENT, SERVER].into_iter().cycle();
    ends.zip(messages).map(|(direction, bytes)| Write::new(direction, bytes)).collect()
}

fn cleartext() -> Vec<Write> {
    let greeting = settings(&[(SettingId::MAX_CONCURRENT_STREAMS, 100)]);
    let request = [settings_ack(), get(1, "/")].concat();
    turns([&preface(&[]), &[greeting, settings_ack()].concat(), &request, &ok(1)])
}

fn upgraded() -> Vec<Write> {
    let answer = [SWITCHING.as_bytes(), &settings(&[]), &ok(1)].concat();
    let request = [preface(&[]), settings_ack(), get(3, "/next")].concat();
    turns([UPGRADE.as_bytes(), &answer, &request, &[settings_ack(), ok(3)].concat()])
}

fn with_keys() -> Options {
    let options = Options::default();
    options.keys.add_file(&in_repo("captures/tls.keys")).unwrap();
    options
}

/// The first connection of a sample capture.
fn recorded(name: &str) -> Vec<Write> {
    let mut writes = Seen::read(&[Input::File(in_repo(name))], &Options::default()).writes;
    writes.retain(|write| write.connection.0 == 0);
    writes
}

fn header_lists(seen: &Seen) -> Vec<String> {
    seen.blocks.iter().map(|block| format!("{:?}", block.list.headers())).collect()
}

struct Preamble {
    writes: Vec<Write>,
    proxies: Vec<Proxy>,
}

fn preambles() -> Vec<Preamble> {
    let preamble = |writes, proxies: &[Proxy]| Preamble { writes, proxies: proxies.to_vec() };
    let proxied = |version, client: &str| Proxy::Protocol { version, client: client.parse().ok() };
    let quote = |target: &str| Quote::new(Quoted::Authority, target.as_bytes());
    let connect = || Proxy::Connect { target: quote("shop.example:443") };
    let socks = |target: &str| Proxy::Socks { target: quote(target) };
    let v1 = "PROXY TCP4 198.51.100.7 192.0.2.80 5555 443\r\n";
    let v2 = |rest: &[u8]| turns([&[b"\r\n\r\n\0\r\nQUIT\n", rest].concat()]);
    let v6 = std::net::Ipv6Addr::LOCALHOST.octets();
    let refusal = b"HTTP/1.1 407 Who\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n";
    let granted = b"\x05\0\0\x01\0\0\0\0\0\0";
    vec![
        preamble(vec![], &[]),
        preamble(turns([v1.as_bytes()]), &[proxied(1, "198.51.100.7:5555")]),
        preamble(
            turns([b"PROXY TCP6 2001:db8::7 ::1 5555 443\r\n"]),
            &[proxied(1, "[2001:db8::7]:5555")],
        ),
        preamble(turns([b"PROXY UNKNOWN\r\n"]), &[proxied(1, "")]),
        preamble(
            v2(b"\x21\x11\0\x11\xc6\x33\x64\x07\xc0\0\x02\x50\x15\xb3\x01\xbb\x01\0\x02h2"),
            &[proxied(2, "198.51.100.7:5555")],
        ),
        preamble(
            v2(&[b"\x21\x21\0\x24", &v6[..], &v6, b"\x15\xb3\x01\xbb"].concat()),
            &[proxied(2, "[::1]:5555")],
        ),
        preamble(v2(b"\x20\0\0\0"), &[proxied(2, "")]),
        preamble(turns([CONNECT, ESTABLISHED].map(str::as_bytes)), &[connect()]),
        preamble(
            turns([CONNECT.as_bytes(), b"HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n"]),
            &[connect()],
        ),
        preamble(
            turns([CONNECT.as_bytes(), refusal, CONNECT.as_bytes(), ESTABLISHED.as_bytes()]),
            &[connect()],
        ),
        preamble(
            turns([v1, "", CONNECT, ESTABLISHED].map(str::as_bytes)),
            &[proxied(1, "198.51.100.7:5555"), connect()],
        ),
        preamble(
            turns([b"\x05\x01\0", b"\x05\0", b"\x05\x01\0\x01\xc0\0\x02\x50\x01\xbb", granted]),
            &[socks("192.0.2.80:443")],
        ),
        preamble(
            turns([
                b"\x05\x02\0\x02",
                b"\x05\x02",
                b"\x01\x01u\x01p",
                b"\x01\0",
                b"\x05\x01\0\x03\x04shop\0\x50",
                granted,
            ]),
            &[socks("shop:80")],
        ),
        preamble(
            turns([b"\x04\x01\0\x50\0\0\0\x01u\0shop\0", b"\0\x5a\0\0\0\0\0\0"]),
            &[socks("shop:80")],
        ),
        // Docker's way: no HTTP2-Settings, and so no stream 1.
        preamble(
            turns([b"POST /grpc HTTP/1.1\r\nUpgrade: h2c\r\n\r\n", SWITCHING.as_bytes()]),
            &[],
        ),
    ]
}

/// What is read with HTTP/2 alone. Reading HTTP/1.x as well must not change it.
#[track_caller]
fn http2_of(talk: &Conversation, options: &Options) -> Seen {
    let read = |versions| Seen::read(&[talk.input()], &Options { versions, ..options.clone() });
    let (alone, mut both) = (read(Versions::of([2])), read(Versions::default()));
    both.blocks.retain(|block| block.version == Version::Http2);
    assert_eq!((header_lists(&both), &both.frames), (header_lists(&alone), &alone.frames));
    assert_eq!(both.errors().len(), alone.errors().len());
    let [first, second] = [&alone, &both].map(|seen| &seen.connections[0].description);
    assert_eq!((&first.proxies, first.upgraded), (&second.proxies, second.upgraded));
    alone
}

#[track_caller]
fn seen_in(talk: &Conversation) -> Seen {
    http2_of(talk, &Options::default())
}

#[test]
fn cleartext_and_tls_are_found_behind_every_preamble() {
    let options = with_keys();
    for (inner, is_tls) in [(cleartext(), false), (recorded("captures/tls.pcap"), true)] {
        let expected = header_lists(&Seen::read(&[replay(&inner, 1460).input()], &options));
        assert!(expected.len() >= 2);
        for (index, Preamble { writes, proxies }) in preambles().iter().enumerate() {
            for size in SEGMENT_SIZES {
                // Past its first bytes, the rest has nothing to do with the preamble.
                let mut talk = Conversation::open();
                for (place, write) in writes.iter().chain(&inner).enumerate() {
                    let size = if place < writes.len() + 3 { size } else { 1460 };
                    write
                        .bytes
                        .chunks(size)
                        .for_each(|piece| _ = talk.send(write.direction, piece));
                }
                let seen = http2_of(&talk, &options);
                let (found, place) =
                    (&seen.connections[0].description, format!("{index}, by {size}"));
                assert_eq!(header_lists(&seen), expected, "{place}");
                assert_eq!((&found.proxies, found.tls.is_some()), (proxies, is_tls), "{place}");
                assert_eq!((found.protocol, found.client), (Protocol::Http2, CLIENT), "{place}");
                seen.assert_blameless(place);
            }
        }
    }
}

#[test]
fn a_preamble_may_share_a_segment_with_what_follows_or_be_lost() {
    for (index, Preamble { writes, .. }) in preambles().into_iter().enumerate() {
        let mut joined: Vec<Write> = Vec::new();
        for write in writes.iter().cloned().chain(cleartext()) {
            match joined.last_mut().filter(|last| last.direction == write.direction) {
                Some(last) => last.bytes.extend(write.bytes),
                None => joined.push(write),
            }
        }
        assert_eq!(seen_in(&replay(&joined, 1460)).blocks.len(), 2, "{index}");
        let whole = replay(writes.iter().chain(&cleartext()), 1460);
        let end = whole.packets.len() - 7;
        for lost in (3..end).flat_map(|packet| [packet..packet + 1, 0..packet + 1]) {
            let mut talk = whole.clone();
            talk.packets.drain(lost.clone());
            let seen = seen_in(&talk);
            assert_eq!(seen.blocks.len(), 2, "{index} without {lost:?}");
            seen.assert_blameless(format_args!("{index} without {lost:?}"));
        }
    }
}

#[test]
fn a_tunnel_follows_whatever_length_its_response_declares() {
    let opening = turns([CONNECT.as_bytes(), b"HTTP/1.1 200 OK\r\nContent-Length: 50\r\n\r\n"]);
    assert_eq!(seen_in(&replay(opening.iter().chain(&cleartext()), 1460)).blocks.len(), 2);
}

#[test]
fn the_preface_tells_the_client_whatever_the_ports_and_the_handshake() {
    for (ports, opener) in [([22, 443], CLIENT), ([80, 50_000], CLIENT), ([40_000, 80], SERVER)] {
        let mut talk = Conversation::new();
        talk.ends.0.iter_mut().zip(ports).for_each(|(end, port)| end.set_port(port));
        talk.handshake();
        for write in cleartext() {
            let is_opener = write.direction == opener;
            talk.send(if is_opener { CLIENT } else { SERVER }, &write.bytes);
        }
        let seen = seen_in(&talk);
        assert_eq!(seen.connections[0].ends.address(Role::Client), talk.ends[opener]);
        assert_eq!(seen.stream(1).outcome(), Outcome::Complete);
        assert!(seen.findings.is_empty(), "{:?}", seen.findings);
    }
}

#[test]
fn an_upgraded_request_becomes_stream_1() {
    let head =
        [&b"HEAD / HTTP/1.1\r\n\r\n"[..], b"HTTP/1.1 200 OK\r\nContent-Length: 5000\r\n\r\n"];
    let refused = [UPGRADE.as_bytes(), b"HTTP/1.1 401 No\r\nContent-Length: 2\r\n\r\nno"];
    let tunnel = [CONNECT, ESTABLISHED].map(str::as_bytes);
    for before in [vec![], turns(head), turns(refused), turns(tunnel)] {
        for size in SEGMENT_SIZES {
            let seen = seen_in(&replay(before.iter().chain(&upgraded()), size));
            let first = seen.stream(1);
            assert_eq!((first.sections[0].kind, first.status), (Kind::UpgradeRequest, Some(200)));
            assert_eq!(first.lookup(Role::Client, ":path"), Lookup::Captured(b"/up"));
            assert_eq!(first.authority(), Lookup::Captured(b"shop.example"));
            assert_eq!([1, 3].map(|id| seen.stream(id).outcome()), [Outcome::Complete; 2]);
            assert!(seen.connections[0].description.upgraded);
            assert!(seen.findings.is_empty(), "{:?}", seen.findings);
        }
    }
}

#[test]
fn the_content_of_an_upgraded_request_is_that_of_stream_1() {
    let chunked = UPGRADE.replace("Content-Length: 4", "Transfer-Encoding: chunked");
    let chunked = chunked.replace("body", "1\r\nb\r\n3\r\nody\r\n0\r\n\r\n");
    for (request, size) in [UPGRADE, &chunked].into_iter().flat_map(|it| [(it, 1), (it, 1460)]) {
        let mut writes = upgraded();
        writes[0].bytes = request.into();
        let seen = Seen::of(&replay(&writes, size));
        let message = seen.stream(1).message(Role::Client);
        assert_eq!((message.body(), message.shortfall()), (&b"body"[..], None));
        assert!(seen.findings.is_empty(), "{:?}", seen.findings);
    }
}

#[test]
fn an_upgraded_request_with_a_gap_in_its_content_is_not_whole() {
    let mut talk = Conversation::open();
    talk.client(UPGRADE.replace("body", "b")).client("od").client("y").server(SWITCHING);
    talk.client(preface(&[])).server([settings(&[]), ok(1)].concat()).close().packets.remove(4);
    let seen = Seen::of(&talk);
    assert_eq!(seen.stream(1).status, Some(200));
    assert!(!seen.stream(1).message(Role::Client).is_whole());
}

#[test]
fn the_settings_of_an_upgrade_bind_the_server() {
    for (content, errors) in [(&b"abc"[..], 0), (b"abcd", 1)] {
        let mut writes = upgraded();
        writes[3].bytes = [response(3, 0, "200", &[]), data(3, END_STREAM, content)].concat();
        assert_eq!(seen_in(&replay(&writes, 1460)).with_code(Code::FlowControl).len(), errors);
    }
}

#[test]
fn an_upgrade_may_be_missing_from_the_capture() {
    let greeting = [settings(&[(SettingId::MAX_CONCURRENT_STREAMS, 9)]), settings_ack(), ok(1)];
    let mut talk = Conversation::open();
    talk.client("GET / HTTP/1.1\r\n\r\n").server("HTTP/1.1 204 OK\r\n\r\n");
    talk.client(UPGRADE).server(SWITCHING).client(preface(&[])).server(greeting.concat());
    talk.client(get(3, "/")).server(ok(3)).close();
    for lost in [0..5, 0..6, 0..7, 3..6, 3..7, 5..6, 6..7] {
        let mut talk = talk.clone();
        talk.packets.drain(lost.clone());
        let seen = seen_in(&talk);
        assert_eq!([1, 3].map(|id| seen.stream(id).status), [Some(200); 2], "{lost:?}");
        assert_eq!(seen.stream(3).outcome(), Outcome::Complete, "{lost:?}");
        seen.assert_blameless(format_args!("{lost:?}"));
    }
}

#[test]
fn a_late_start_that_looks_like_socks_is_still_searched() {
    let mut talk = Conversation::new();
    talk.server(b"\0\x5a the end of some DATA").server([ok(1), ok(3)].concat());
    let seen = seen_in(talk.client([get(5, "/"), get(7, "/")].concat()));
    assert_eq!(seen.blocks.len(), 4);
    seen.assert_blameless("SOCKS");
}

#[test]
fn a_tls_hello_is_not_read_as_frames() {
    let hello = recorded("captures/tls.pcap").remove(0).bytes;
    let mut talk = Conversation::open();
    talk.server(settings(&[(SettingId::MAX_CONCURRENT_STREAMS, 9)])).client(&hello);
    assert!(matches!(seen_in(&talk).errors()[..], [error] if error.code == Code::Preface));
    // After a late start it may be the content of a tunnel.
    let mut talk = Conversation::new();
    talk.server([ok(1), ok(3)].concat()).client(&hello).client([get(7, "/"), get(9, "/")].concat());
    let seen = seen_in(&talk);
    assert_eq!(seen.blocks.len(), 4);
    seen.assert_blameless("tunnel");
}

fn noise(len: usize, rng: &mut Rng) -> Vec<u8> {
    (0..len).map(|_| rng.u8(..)).collect()
}

/// Rows of small integers and short strings, as databases send them.
fn rows(rng: &mut Rng, wrap: impl Fn(u32, Vec<u8>) -> Vec<u8>) -> Vec<u8> {
    let column = |rng: &mut Rng| match rng.u8(..4) {
        0 => [&4u32.to_be_bytes()[..], &rng.u32(..10).to_be_bytes()].concat(),
        1 => [&8u32.to_be_bytes()[..], &rng.u64(..2000).to_be_bytes()].concat(),
        2 => [&1u32.to_be_bytes()[..], &[rng.u8(..2)]].concat(),
        _ => [&4u32.to_be_bytes()[..], b"shoe"].concat(),
    };
    (0..400)
        .flat_map(|row| wrap(row, (0..rng.u8(1..6)).flat_map(|_| column(rng)).collect()))
        .collect()
}

/// Requests and replies in the framing of PostgreSQL, MySQL, Kafka, Cassandra, MongoDB and Redis.
fn databases(rng: &mut Rng) -> Vec<Vec<Write>> {
    let be = |len: usize| (len as u32).to_be_bytes();
    let le = |len: usize| (len as u32).to_le_bytes();
    let framings: [&dyn Fn(u32, usize) -> Vec<u8>; 6] = [
        &|_, len| [b"D", &be(len + 6)[..], b"\0\x03"].concat(),
        &|row, len| [&le(len)[..3], &[row as u8]].concat(),
        &|row, len| [be(len + 4), row.to_be_bytes()].concat(),
        &|row, len| [b"\x84\0\0", &[row as u8, 8][..], &be(len)].concat(),
        &|row, len| [le(len + 16), row.to_le_bytes(), le(0), le(2013)].concat(),
        &|_, len| format!("\r\n${len}\r\n").into_bytes(),
    ];
    let exchange = |framing: &dyn Fn(u32, usize) -> Vec<u8>| {
        let [asked, told] =
            [(); 2].map(|()| rows(rng, |row, body| [framing(row, body.len()), body].concat()));
        turns([&asked, &told])
    };
    framings.into_iter().map(exchange).collect()
}

fn download(head: &str, body: &[u8]) -> Vec<Write> {
    let head = format!("HTTP/1.1 200 OK\r\n{head}\r\n");
    turns([b"GET /file HTTP/1.1\r\nHost: a\r\n\r\n", &[head.as_bytes(), body].concat()])
}

fn sized_download(body: &[u8]) -> Vec<Write> {
    download(&format!("Content-Length: {}\r\n", body.len()), body)
}

#[track_caller]
fn assert_is_not_http2(talk: &Conversation, place: impl std::fmt::Display) -> Option<Protocol> {
    let seen = Seen::of(talk);
    assert!(
        seen.frames.is_empty()
            && seen.findings.iter().all(|it| it.code.severity() == crate::finding::Severity::Note),
        "{place}: {:?}",
        seen.frames.first()
    );
    assert!(
        seen.connections
            .iter()
            .all(|connection| connection.description.protocol != Protocol::Http2),
        "{place}"
    );
    seen.connections.first().map(|connection| connection.description.protocol)
}

#[test]
fn other_traffic_is_never_taken_for_http2() {
    let seeds = std::env::var("H2SCOPE_SEEDS").map_or(2, |count| count.parse().unwrap());
    let captures = ["showcase", "grpc"]
        .map(|name| std::fs::read(in_repo(&format!("captures/{name}.pcap"))).unwrap());
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&captures.concat()).unwrap();
    let compressed = [gzip.finish().unwrap(), zstd::encode_all(&captures[0][..], 1).unwrap()];
    for seed in 0..seeds {
        let rng = &mut Rng::with_seed(seed);
        let banner = b"SSH-2.0-OpenSSH_9.2\r\n";
        let key_exchange = [&b"\0\0\x04\x04\x08\x14"[..], &noise(20_000, rng)].concat();
        let mut samples = vec![
            (Protocol::Unknown, turns([&noise(50_000, rng), &noise(50_000, rng)])),
            (Protocol::Unknown, turns([&[0; 20_000], &compressed[0], &compressed[1]])),
            (Protocol::Ssh, turns([banner, banner, &key_exchange, &key_exchange])),
            (Protocol::Http1, vec![sized_download(b"<p>PRI * HTTP/2.0</p>"); 200].concat()),
            (Protocol::Http1, sized_download(&compressed[0])),
            (Protocol::Unknown, turns([&captures[0]])),
        ];
        samples.extend(captures.iter().map(|file| (Protocol::Http1, sized_download(file))));
        samples.extend(databases(rng).into_iter().map(|writes| (Protocol::Unknown, writes)));
        for (index, (protocol, writes)) in samples.iter().enumerate() {
            let place = format!("sample {index}, seed {seed}");
            let whole = replay(writes, rng.usize(200..=1460));
            assert_eq!(assert_is_not_http2(&whole, &place), Some(*protocol), "{place}");
            for _ in 0..4 {
                let mut talk = whole.clone();
                talk.packets.drain(..rng.usize(3..whole.packets.len() - 3));
                assert_is_not_http2(&talk, format_args!("{place}, late"));
                talk.packets.retain(|_| rng.u8(..10) > 0);
                assert_is_not_http2(&talk, format_args!("{place}, late and lossy"));
            }
        }
    }
}

#[test]
fn an_http1_body_may_be_http2_itself() {
    let body = [preface(&[]), get(1, "/"), get(3, "/")].concat();
    let chunked = [format!("{:x}\r\n", body.len()).as_bytes(), &body, b"\r\n0\r\n\r\n"].concat();
    let tunnelled =
        [turns([CONNECT, ESTABLISHED].map(str::as_bytes)), sized_download(&body)].concat();
    let in_chunks = download("Transfer-Encoding: chunked\r\n", &chunked);
    for writes in [sized_download(&body), in_chunks, download("", &body), tunnelled] {
        for size in SEGMENT_SIZES {
            assert_eq!(assert_is_not_http2(&replay(&writes, size), size), Some(Protocol::Http1));
        }
    }
}

#[test]
fn cleartext_may_follow_a_client_hello_that_got_no_answer() {
    let hello =
        [&[22, 3, 1, 0, 47, 1, 0, 0, 43, 3, 3][..], &[7; 32], &[0, 0, 2, 0x13, 1, 1, 0, 0, 0]];
    let mut writes = cleartext();
    writes.insert(0, Write::new(CLIENT, hello.concat()));
    let seen = Seen::of(&replay(&writes, 1460));
    assert_eq!(seen.stream(1).outcome(), Outcome::Complete);
    seen.assert_blameless("after a hello");
}
