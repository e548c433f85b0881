//! Plays packets to a reassembler and keeps what comes out.

use crate::flow::{Direction, Ending, Gap, GapSize, PerDirection, Stamp};
use crate::net::Segment;
use crate::tcp::{ConnectionId, Event, Reassembler, Sink};
use crate::testing::traffic::{CLIENT, SERVER, TcpPacket};
use crate::time::Timestamp;

#[derive(Default)]
pub struct Received {
    /// Whether the first packet came from the server, so that directions have to be swapped.
    is_reversed: bool,
    words: Vec<String>,
    /// `None` for a byte in a gap.
    pub streams: PerDirection<Vec<Option<u8>>>,
}

#[derive(Default)]
pub struct Log {
    pub connections: Vec<Received>,
    pub gaps: Vec<Gap>,
    pub endings: Vec<Ending>,
}

impl Sink for Log {
    fn event(&mut self, id: ConnectionId, event: Event<'_>) {
        let index = id.0 as usize;
        self.connections.resize_with(self.connections.len().max(index + 1), Received::default);
        let Received { is_reversed, words, streams } = &mut self.connections[index];
        let side = |sent: Direction| if *is_reversed { sent.opposite() } else { sent };
        let arrow = |sent| if side(sent) == SERVER { '<' } else { '>' };
        match event {
            Event::Open(opened) => *is_reversed = opened.senders[CLIENT].port() == 80,
            Event::Data(sent, chunk) => {
                assert_eq!(chunk.offset, streams[side(sent)].len() as u64);
                assert!(!chunk.bytes.is_empty());
                streams[side(sent)].extend(chunk.bytes.iter().copied().map(Some));
                words.push(format!("{}{}", arrow(sent), String::from_utf8_lossy(chunk.bytes)));
            }
            Event::Gap(sent, gap) => {
                let mut size = String::new();
                if let GapSize::Exact(bytes) = gap.size {
                    streams[side(sent)].extend((0..bytes).map(|_| None));
                    size = format!("{bytes} ");
                }
                words.push(format!("{}[{size}{}]", arrow(sent), gap.cause.name()));
                self.gaps.push(gap);
            }
            Event::Segment(sent, header) => {
                words.push(format!("{}#{}", arrow(sent), header.stamp.packet))
            }
            Event::Lag => words.push("lag".to_owned()),
            Event::Close(closed) => {
                words.push(closed.ending.name().to_owned());
                self.endings.push(closed.ending);
            }
        }
    }
}

pub struct Player {
    pub reassembler: Reassembler,
    pub log: Log,
    packets: u64,
}

/// Plays a whole capture.
pub fn play(packets: &[TcpPacket]) -> Player {
    let mut player = Player::new();
    player.feed(packets).finish();
    player
}

impl Player {
    pub fn new() -> Self {
        Self { reassembler: Reassembler::new(|_| false), log: Log::default(), packets: 0 }
    }

    pub fn segment(&mut self, segment: &Segment<'_>, time: Timestamp) {
        self.packets += 1;
        self.reassembler.segment(segment, Stamp { packet: self.packets, time }, &mut self.log);
    }

    pub fn feed(&mut self, packets: &[TcpPacket]) -> &mut Self {
        for packet in packets {
            self.segment(&packet.segment(), packet.time);
        }
        self
    }

    pub fn idle(&mut self) -> &mut Self {
        self.reassembler.idle(&mut self.log);
        self
    }

    pub fn finish(&mut self) {
        self.reassembler.finish(&mut self.log);
    }

    /// The first connection's events: `>ab` from the client, `<[2 loss]` from the server.
    pub fn story(&self) -> String {
        self.story_of(0)
    }

    pub fn story_of(&self, connection: usize) -> String {
        self.log.connections.get(connection).map_or(String::new(), |c| c.words.join(" "))
    }
}
