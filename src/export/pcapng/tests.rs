//! What is written is read back.

use super::*;
use crate::analysis::filter::Filter;
use crate::capture::{Input, Interface, Item as Read, LinkType};
use crate::http2::frame::{END_STREAM, ErrorCode};
use crate::testing::frames::*;
use crate::testing::in_repo;
use crate::testing::traffic::{Conversation, pcap};
use crate::time::Timestamp;

fn exported(input: Input, options: &Options, with_secrets: bool) -> Vec<u8> {
    let mut out = Vec::new();
    write(Capture::open(&[input]).unwrap(), options, with_secrets, &mut out).unwrap();
    out
}

fn selecting(filter: &str) -> Options {
    Options { filter: Some(Filter::parse(filter).unwrap()), ..Options::default() }
}

#[derive(Debug, Default, PartialEq)]
struct Contents {
    packets: Vec<(Timestamp, Vec<u8>, u32)>,
    interfaces: Vec<Vec<u8>>,
    secrets: String,
}

fn contents(file: &[u8]) -> Contents {
    let mut capture = Capture::open(&[Input::Memory(file.into())]).unwrap();
    let mut all = Contents::default();
    while let Some(item) = capture.next_item() {
        match item {
            Read::Packet(it) => {
                all.packets.push((it.stamp.time, it.data.to_vec(), it.original_len));
                all.interfaces.extend(it.interface.map(|it| it.name.to_vec()));
            }
            Read::Secrets(secrets) => all.secrets += str::from_utf8(secrets.0).unwrap(),
            Read::Warning(warning) => panic!("{warning}"),
            Read::Drained | Read::Idle => {}
        }
    }
    all
}

fn holds(file: &[u8], text: &str) -> bool {
    memchr::memmem::find(file, text.as_bytes()).is_some()
}

fn call(port: u16, path: &str) -> Conversation {
    let mut talk = Conversation::new();
    talk.ends.0[0].set_port(port);
    talk.time.0 += i64::from(port);
    let request = literals(&[(":method", "GET"), (":scheme", "http"), (":path", path)]);
    talk.handshake().client(preface(&[])).server(settings(&[]));
    talk.client(headers(1, END_STREAM, &request)).server(rst_stream(1, ErrorCode(2))).close();
    talk
}

#[test]
fn the_selected_connection_is_whole_and_alone_from_a_file_or_from_memory() {
    let (mut wanted, other) = (call(40_001, "/wanted"), call(40_002, "/other"));
    wanted.packets[4].snapped = 2;
    let mut packets = [wanted.packets.clone(), other.packets].concat();
    packets.sort_by_key(|packet| packet.time);
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, pcap(&packets)).unwrap();
    for input in [Input::File(file.path().into()), Input::Memory(pcap(&packets).into())] {
        let out = exported(input, &selecting("path == \"/wanted\""), false);
        assert_eq!(contents(&out).packets, contents(&pcap(&wanted.packets)).packets);
        assert!(holds(&out, "h2scope warning [stream_reset], stream 1, server: "));
    }
}

#[test]
fn fragments_follow_their_datagram_and_packets_keep_their_interfaces() {
    let mut writer = Writer::new(Vec::new()).unwrap();
    for name in ["eth0", "eth1"] {
        let name = name.as_bytes().into();
        writer.interface(&Interface { name, ..Interface::of(LinkType(1)) }).unwrap();
    }
    let mut wanted = Contents::default();
    for (interface, talk) in [(0, call(40_002, "/other")), (1, call(40_001, "/wanted"))] {
        for (id, packet) in talk.packets.iter().enumerate() {
            let frame = packet.ethernet();
            let (head, segment) = frame.split_at(34);
            // Last to first, so that only the final one shows a TCP header.
            for (index, piece) in segment.chunks(24).enumerate().rev() {
                let more = u16::from(24 * (index + 1) < segment.len()) << 13;
                let fields = [
                    20 + piece.len() as u16,
                    (interface << 8) + id as u16,
                    more | (3 * index as u16),
                ];
                let mut data = [head, piece].concat();
                data[16..22].copy_from_slice(fields.map(u16::to_be_bytes).as_flattened());
                let (time, original_len) = (packet.time, data.len() as u32);
                let block = PacketBlock {
                    interface: interface.into(),
                    time,
                    data: &data,
                    original_len,
                    comments: &[],
                };
                writer.packet(block).unwrap();
                if interface == 1 {
                    wanted.packets.push((time, data, original_len));
                    wanted.interfaces.push(b"eth1".to_vec());
                }
            }
        }
    }
    let input = Input::Memory(writer.into_inner().into());
    assert_eq!(contents(&exported(input, &selecting("path == \"/wanted\""), false)), wanted);
}

#[test]
fn secrets_are_only_those_asked_for_and_comments_quote_nothing_without_them() {
    let (options, keys) =
        (Options::default(), std::fs::read(in_repo("captures/tls.keys")).unwrap());
    let stranger = format!("CLIENT_RANDOM {} {}\n", "ab".repeat(32), "cd".repeat(48));
    options.keys.add(&[&keys, stranger.as_bytes()].concat());
    let input = Input::File(in_repo("captures/tls.pcap"));
    let with = exported(input.clone(), &options, true);
    let secrets = contents(&with).secrets;
    assert!(secrets.contains("SERVER_TRAFFIC_SECRET_0 "));
    assert!(secrets.lines().all(|line| holds(&keys, line)));
    assert!(holds(&with, "[stream_reset]") && holds(&with, "CANCEL"));
    // The embedded secrets serve a second export, and leave it only on request.
    let again = |with_secrets| {
        exported(Input::Memory(with.clone().into()), &Options::default(), with_secrets)
    };
    assert_eq!(contents(&again(true)), contents(&with));
    for without in [exported(input, &options, false), again(false)] {
        assert_eq!(contents(&without).secrets, "");
        assert!(holds(&without, "[stream_reset]") && !holds(&without, "CANCEL"));
    }
}

#[test]
fn quic_without_its_handshake_keeps_the_datagrams_from_before_its_secret_was_found() {
    let whole = contents(&std::fs::read(in_repo("captures/http3.pcapng")).unwrap());
    let (late, options) = (&whole.packets[5..], Options::default());
    options.keys.add(whole.secrets.as_bytes());
    let mut writer = Writer::new(Vec::new()).unwrap();
    let interface = writer.interface(&Interface::of(LinkType(1))).unwrap();
    let mut other = late[0].clone();
    other.1[34] ^= 1;
    other.1[43..].fill(7);
    for &(time, ref data, original_len) in [&other].into_iter().chain(late) {
        writer.packet(PacketBlock { interface, time, data, original_len, comments: &[] }).unwrap();
    }
    let out = exported(Input::Memory(writer.into_inner().into()), &options, false);
    assert_eq!(contents(&out).packets, late);
}
