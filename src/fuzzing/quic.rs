//! QUIC. Most steps are frames that get sealed, as a fuzzer would never get past a tag.

use super::script::{step, steps};
use crate::quic::testing::{CLIENT, Endpoints, Tap, ack_frame, crypto_frame, frame, stream_frame};
use crate::quic::{PacketKind, Version};

const RAW: u8 = 4;
const KEY_UPDATE: u8 = 8;
const MIGRATION: u8 = 16;
/// The client's packet is 0-RTT, and the server's a Handshake packet.
const LONG: u8 = 32;

/// The first byte chooses the cipher, the length of the ids, and whether the handshake is seen.
pub fn quic(input: &[u8]) {
    let Some((&choice, input)) = input.split_first() else { return };
    let id_len = [0, 1, 8, 20][usize::from(choice >> 2 & 3)];
    let mut tap = Tap::new(Endpoints::new(choice.into(), Version::V1, id_len));
    tap.ends.resumes = true;
    if choice & 16 == 0 {
        tap.handshake();
    }
    for step in steps(input).take(256) {
        let way = step.direction();
        if step.control & KEY_UPDATE != 0 {
            tap.ends.update_keys(way);
        }
        if step.control & MIGRATION != 0 {
            tap.ends.senders[CLIENT].set_port(50_000 + u16::from(step.control));
        }
        match (step.control & RAW != 0, step.is_lost()) {
            (true, _) => tap.datagram(way, step.bytes),
            (false, true) => tap.ends.numbers[way] += 1,
            (false, false) if step.control & LONG == 0 => tap.send(way, step.bytes),
            (false, false) => {
                let packet = match way {
                    CLIENT => tap.ends.early(step.bytes),
                    _ => tap.ends.long(way, PacketKind::Handshake, 0, step.bytes),
                };
                tap.datagram(way, &packet);
            }
        }
    }
    tap.finish();
}

pub fn seeds() -> Vec<Vec<u8>> {
    let new_id = [&frame(0x18, &[1, 0])[..], &[4], b"next", &[9; 16]].concat();
    let script = [
        step(RAW, &Endpoints::new(0, Version::V2, 8).hello(CLIENT)),
        step(LONG, &stream_frame(0, 0, &[b'a'; 300], false)),
        step(LONG | 1, &crypto_frame(8, b"\0\x04\0\x2a\0\0")),
        step(0, &stream_frame(0, 0, &[b'a'; 600], false)),
        step(0, &frame(0x24, &[4, 1, 20, 10])),
        step(2, b""),
        step(0, &[stream_frame(0, 700, b"end", true), stream_frame(2, 4, b"late", false)].concat()),
        step(1, &[ack_frame(0, 2), new_id, stream_frame(0, 0, &[b'b'; 900], false)].concat()),
        step(
            KEY_UPDATE | MIGRATION,
            &[stream_frame(2, 0, b"early", false), frame(5, &[0, 1])].concat(),
        ),
        step(1, &[frame(4, &[0, 1, 950]), frame(0x1c, &[10, 0, 0])].concat()),
    ];
    (0..32).map(|choice| [&[choice][..], &script.concat()].concat()).collect()
}
