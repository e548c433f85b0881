use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::cutter::{Cutter, Keep, Piece};
use super::framing::Dialect;
use super::tests::prefixed;
use crate::flow::{Chunk, Stamp};
use crate::http::{self, ContentGap};
use crate::limits;

/// A cutter, and what it has found.
struct Cutting {
    cutter: Cutter,
    /// Each whole message, with its packet.
    whole: Vec<(Vec<u8>, u64)>,
    partial: usize,
    skipped: u64,
}

impl Cutting {
    fn new(content_type: &str, keep: Keep) -> Self {
        let cutter = Cutter::new(Dialect::of(content_type.as_bytes()).unwrap(), keep);
        Self { cutter, whole: Vec::new(), partial: 0, skipped: 0 }
    }

    fn plain() -> Self {
        Self::new("application/grpc", Keep::Messages(usize::MAX))
    }

    fn push(&mut self, part: http::Part<'_>) -> &mut Self {
        self.cutter.push(part, &mut |piece| match piece {
            Piece::Message(m) if m.is_whole() => self.whole.push((m.bytes.into(), m.stamp.packet)),
            Piece::Message(_) => self.partial += 1,
            Piece::Skipped(bytes) => self.skipped += bytes,
            Piece::Fault(fault) => panic!("{fault:?}"),
        });
        self
    }

    fn data(&mut self, bytes: &[u8], packet: u64) -> &mut Self {
        let stamp = Stamp { packet, ..Stamp::default() };
        self.push(http::Part::Data(Chunk { bytes, offset: 0, stamp }))
    }

    fn end_frame(&mut self) -> &mut Self {
        self.push(http::Part::Sent { bytes: 0, stamp: Stamp::default() })
    }

    fn lose(&mut self, bytes: Option<u64>) -> &mut Self {
        self.push(http::Part::Gap(ContentGap::Certain(bytes)))
    }
}

#[test]
fn a_message_has_the_packet_of_its_last_byte_in_binary_and_in_text() {
    let messages = [prefixed(0, b"ab"), prefixed(0, b""), prefixed(0x80, b"c")];
    let text: String = messages.iter().map(|message| STANDARD.encode(message)).collect();
    for (content_type, bytes, packets) in [
        ("application/grpc-web", messages.concat(), [7, 12, 18]),
        ("application/grpc-web-text", text.into_bytes(), [11, 20, 28]),
    ] {
        let mut cutting = Cutting::new(content_type, Keep::Messages(9));
        (1..).zip(&bytes).for_each(|(packet, byte)| _ = cutting.data(&[*byte], packet));
        let expected = [&b"ab"[..], b"", b"c"].map(Vec::from).into_iter().zip(packets);
        assert_eq!(cutting.whole, expected.collect::<Vec<_>>(), "{content_type}");
    }
}

#[test]
fn a_gap_of_known_size_within_a_message_costs_only_that_message() {
    let bytes = [prefixed(0, b"abcdef"), prefixed(0, b"g")].concat();
    let mut cutting = Cutting::plain();
    cutting.data(&bytes[..7], 1).lose(Some(2)).data(&bytes[9..], 3);
    assert_eq!((cutting.partial, cutting.whole), (1, vec![(b"g".to_vec(), 3)]));
}

#[test]
fn a_frame_that_is_one_message_is_proof_at_once() {
    let mut cutting = Cutting::plain();
    cutting.lose(None).data(b"tail", 1).end_frame().data(&prefixed(0, b"next"), 2).end_frame();
    assert_eq!((cutting.skipped, cutting.whole), (4, vec![(b"next".to_vec(), 2)]));
}

#[test]
fn a_lookalike_that_leads_to_a_true_prefix_is_not_a_message() {
    let bytes = [b"tail".to_vec(), prefixed(0, b"false"), prefixed(0, b"true").repeat(3)].concat();
    let mut cutting = Cutting::plain();
    cutting.lose(None).data(&bytes, 1);
    assert_eq!((cutting.skipped, cutting.whole), (14, vec![(b"true".to_vec(), 1); 3]));
}

#[test]
fn from_any_place_only_messages_that_were_sent_are_found() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..300 {
        let mut message = || -> Vec<u8> {
            (0..rng.usize(1..80)).map(|_| if rng.u8(..4) == 0 { 0 } else { rng.u8(..) }).collect()
        };
        let sent: Vec<_> = (0..12).map(|_| message()).collect();
        let bytes: Vec<_> = sent.iter().flat_map(|message| prefixed(0, message)).collect();
        let rest = &bytes[rng.usize(..80)..];
        let mut cutting = Cutting::plain();
        cutting.lose(None);
        rest.chunks(rng.usize(1..200)).for_each(|chunk| _ = cutting.data(chunk, 0));
        let found: Vec<_> = cutting.whole.into_iter().map(|(message, _)| message).collect();
        assert!(found.len() >= 5 && sent.ends_with(&found));
        let in_messages: usize = found.iter().map(|message| 5 + message.len()).sum();
        assert_eq!(cutting.skipped as usize + in_messages, rest.len());
    }
}

#[test]
fn memory_stays_bounded_and_messages_larger_than_the_window_still_prove_a_place() {
    let mut cutting = Cutting::new("application/grpc-web", Keep::Trailers);
    cutting.lose(None);
    let bytes = [vec![7], prefixed(0, &vec![9; 4 * limits::WEB_TRAILER_BYTES]).repeat(6)].concat();
    for chunk in bytes.chunks(1400) {
        assert!(cutting.data(chunk, 1).cutter.memory() < 3 * limits::WEB_TRAILER_BYTES);
    }
    cutting.data(&prefixed(0x80, b"t"), 2);
    assert!(cutting.cutter.memory() < 1024);
    assert_eq!(cutting.whole, [(b"t".to_vec(), 2)]);
}
