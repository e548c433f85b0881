//! The project's own captures, in the forms that the targets take.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use super::script::step;
use crate::capture::{Capture, Input, Item, Packet};
use crate::net::{Frame, Unwrapper};
use crate::tcp::{ConnectionId, Event, Reassembler};

/// Fuzzers are fastest on short inputs, and a recording's first packets hold most of its variety.
const SEED_BYTES: usize = 12_000;
pub const CLEARTEXT: &str = "captures";
pub const ENCRYPTED: &str = "tests/data/tls";

pub static KEY_LOG: LazyLock<Vec<u8>> =
    LazyLock::new(|| std::fs::read(in_repo(ENCRYPTED).join("all.keys")).unwrap());

pub fn in_repo(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The start of each capture in the folder.
pub fn captures(folder: &str) -> Vec<Vec<u8>> {
    let listing = std::fs::read_dir(in_repo(folder)).unwrap();
    let mut paths: Vec<_> = listing.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "pcap"));
    paths.sort();
    let files = paths.iter().map(|path| std::fs::read(path).unwrap());
    files.map(|file| file[..file.len().min(SEED_BYTES)].to_vec()).collect()
}

pub fn each_packet(file: &[u8], mut visit: impl FnMut(Packet<'_>)) {
    let mut capture = Capture::open(&[Input::Memory(file.into())]).unwrap();
    while let Some(item) = capture.next_item() {
        if let Item::Packet(packet) = item {
            visit(packet);
        }
    }
}

/// The TCP payloads of each capture's first connection, as steps.
pub fn conversations(folder: &str) -> Vec<Vec<u8>> {
    let conversation = |file: &Vec<u8>| {
        let (mut unwrapper, mut reassembler) = (Unwrapper::default(), Reassembler::new(|_| false));
        let mut script = Vec::new();
        let mut sink = |id, event: Event<'_>| {
            if let (ConnectionId(0), Event::Data(direction, chunk)) = (id, event) {
                script.extend(step(direction as u8, chunk.bytes));
            }
        };
        each_packet(file, |Packet { stamp, link, data, original_len, .. }| {
            let frame = Frame { link, data, original_len, time: stamp.time };
            let found = unwrapper.unwrap(frame, &mut |_, _| {}, |segment| {
                reassembler.segment(segment, stamp, &mut sink);
            });
            found.unwrap();
        });
        script
    };
    captures(folder).iter().map(conversation).collect()
}
