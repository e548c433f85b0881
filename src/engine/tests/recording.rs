//! Recordings of real programs, and what they hold when nothing is missing.

use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::probe::Seen;
use crate::capture::{Capture, Input, Item};
use crate::engine::KeyFiles;
use crate::fuzzing::secrets_for;
use crate::http2::frame::END_STREAM;
use crate::net::{Frame, Segment, Unwrapper};
use crate::testing::traffic::{Conversation, TcpPacket};
use crate::testing::{corpus, entries, frames, in_repo};

/// TLS whose records differ in a way that matters after a gap.
const TLS_VARIANTS: [&str; 7] = [
    "12-aes128-gcm",
    "12-cbc-sha256",
    "12-chacha20",
    "13-chacha20",
    "13-early-accepted",
    "13-key-update-aes128-gcm",
    "13-padded",
];

pub struct Recording {
    pub name: String,
    pub packets: Vec<TcpPacket>,
    pub keys: KeyFiles,
    pub whole: Seen,
}

impl Recording {
    pub fn new(name: String, packets: Vec<TcpPacket>, keys: KeyFiles) -> Self {
        let whole = Seen::of(&packets, &keys);
        let tally = &whole.tally;
        assert!(tally.blocks > 0, "{name} has no header block");
        assert_eq!((tally.partial_blocks, tally.failed_blocks), (0, 0), "{name} is not whole");
        Self { name, packets, keys, whole }
    }

    fn read(path: &Path, key_log: &Path) -> Self {
        // The secrets of other recordings would only make each search longer.
        let (keys, file) = (KeyFiles::default(), std::fs::read(path).unwrap());
        keys.add(&secrets_for(&file, &std::fs::read(key_log).unwrap_or_default()));
        let mut capture = Capture::open(&[Input::Memory(file.into())]).unwrap();
        let (mut unwrapper, mut packets) = (Unwrapper::default(), Vec::new());
        while let Some(item) = capture.next_item() {
            let Item::Packet(packet) = item else { continue };
            let (time, original_len) = (packet.stamp.time, packet.original_len);
            let frame = Frame { link: packet.link, data: packet.data, original_len, time };
            let _ = unwrapper.unwrap(frame, &mut |_, _| {}, |segment| {
                let Segment { src, dst, ack, syn, fin, rst, psh, .. } = *segment;
                let (seq, payload, snapped) = (segment.seq.unwrap(), segment.payload.to_vec(), 0);
                packets.push(TcpPacket {
                    window: segment.window,
                    time,
                    src,
                    dst,
                    seq,
                    ack,
                    syn,
                    fin,
                    rst,
                    psh,
                    vlan: 0,
                    options: Vec::new(),
                    payload,
                    snapped,
                });
            });
        }
        Self::new(path.file_name().unwrap().display().to_string(), packets, keys)
    }

    fn in_folder(folder: PathBuf) -> impl Iterator<Item = Self> {
        let is_capture = |path: &PathBuf| path.extension().is_some_and(|end| end == "pcap");
        let paths = entries(folder).into_iter().filter(is_capture);
        paths.filter_map(|path| {
            // This one shares another's key log.
            let is_own = !path.ends_with("through-connect.pcap");
            is_own.then(|| Self::read(&path, &path.with_extension("keys")))
        })
    }

    pub fn ours() -> Vec<Self> {
        let folder = in_repo("tests/data/tls");
        let variant =
            |name| Self::read(&folder.join(format!("{name}.pcap")), &folder.join("all.keys"));
        Self::in_folder(in_repo("captures")).chain(TLS_VARIANTS.map(variant)).collect()
    }

    /// Downloads of what looks most like frames: small big-endian numbers among zeros.
    pub fn of_binary_bodies(seed: u64) -> Self {
        let (rng, mut talk) = (&mut Rng::with_seed(seed), Conversation::open());
        talk.client(frames::preface(&[])).server(frames::settings(&[]));
        for stream in (1..40).step_by(2) {
            let path = format!("/table/{stream}");
            let request = [
                (":method", "GET"),
                (":scheme", "http"),
                (":authority", "a.test"),
                (":path", &path),
            ];
            talk.client(frames::headers(stream, END_STREAM, &frames::literals(&request)));
            let (width, bits) = (rng.choice([1, 2, 4]).unwrap(), rng.u32(1..10));
            let mut body = Vec::new();
            for _ in 0..rng.usize(1..4000) / width {
                let number = if rng.bool() { rng.u32(..1 << bits) } else { 0 };
                body.extend(&number.to_be_bytes()[4 - width..]);
            }
            let head = frames::headers(stream, 0, &frames::literals(&[(":status", "200")]));
            talk.server([head, frames::data(stream, END_STREAM, &body)].concat());
        }
        Self::new(format!("binary bodies {seed}"), talk.packets, KeyFiles::default())
    }

    pub fn of_corpus() -> Vec<Self> {
        ["cases/clean", "cases/tls"].into_iter().map(corpus).flat_map(Self::in_folder).collect()
    }
}
