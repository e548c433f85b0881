//! What is known of a connection as a whole: who is the client, the settings, and how sure we are.

use std::collections::VecDeque;

use super::frame::{DEFAULT_MAX_FRAME_SIZE, ErrorCode, Setting, SettingId, StreamId};
use crate::finding::Quote;
use crate::flow::{Direction, PerDirection, Role, Stamp};
use crate::limits;

/// The values that one peer has announced, in the order of their first mention.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Settings(Vec<Setting>);

impl Settings {
    pub fn announced(&self) -> &[Setting] {
        &self.0
    }

    fn set(&mut self, setting: Setting) {
        if let Some(known) = self.0.iter_mut().find(|known| known.id == setting.id) {
            *known = setting;
        } else if self.0.len() < limits::DISTINCT_SETTINGS || setting.id.name().is_some() {
            self.0.push(setting);
        }
    }
}

/// The settings that bind the other peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bounds {
    pub header_table_size: u32,
    pub enable_push: bool,
    pub max_concurrent_streams: u32,
    pub initial_window_size: u32,
    pub max_frame_size: u32,
}

impl Default for Bounds {
    /// RFC 9113 §6.5.2.
    fn default() -> Self {
        Self {
            header_table_size: crate::hpack::DEFAULT_TABLE_SIZE as u32,
            enable_push: true,
            max_concurrent_streams: u32::MAX,
            initial_window_size: 65_535,
            max_frame_size: DEFAULT_MAX_FRAME_SIZE,
        }
    }
}

impl Bounds {
    fn set(&mut self, Setting { id, value }: Setting) {
        match id {
            SettingId::HEADER_TABLE_SIZE => self.header_table_size = value,
            SettingId::ENABLE_PUSH => self.enable_push = value == 1,
            SettingId::MAX_CONCURRENT_STREAMS => self.max_concurrent_streams = value,
            SettingId::INITIAL_WINDOW_SIZE => self.initial_window_size = value,
            SettingId::MAX_FRAME_SIZE => self.max_frame_size = value,
            _ => {}
        }
    }

    fn loosest(self, other: &Self) -> Self {
        Self {
            header_table_size: self.header_table_size.max(other.header_table_size),
            enable_push: self.enable_push || other.enable_push,
            max_concurrent_streams: self.max_concurrent_streams.max(other.max_concurrent_streams),
            initial_window_size: self.initial_window_size.max(other.initial_window_size),
            max_frame_size: self.max_frame_size.max(other.max_frame_size),
        }
    }
}

/// A GOAWAY frame.
#[derive(Clone, Debug)]
pub struct Goaway {
    pub last_stream: StreamId,
    pub error: ErrorCode,
    pub debug: Quote,
    pub stamp: Stamp,
}

/// What one peer has announced, and how much of its frames we have seen.
#[derive(Clone, Debug, Default)]
pub struct Peer {
    /// The last one sent.
    pub goaway: Option<Box<Goaway>>,
    pub settings: Settings,
    /// As last announced.
    pub bounds: Bounds,
    acknowledged: Bounds,
    unacknowledged: VecDeque<Bounds>,
    /// The loosest of the acknowledged bounds and those in flight.
    loosest: Bounds,
    largest_table_size: u32,
    /// Too many SETTINGS were in flight to tell which one an ACK is for.
    overrun: bool,
    pub sent_settings: bool,
    /// A gap may have hidden frames from this peer.
    pub lost_frames: bool,
}

/// Why one end is taken for the client, weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ClientEvidence {
    /// The higher port number: a guess.
    Ports,
    TcpHandshake,
    Tls,
    Headers,
    Preface,
}

impl ClientEvidence {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ports => "ports",
            Self::TcpHandshake => "tcp_handshake",
            Self::Tls => "tls",
            Self::Headers => "headers",
            Self::Preface => "preface",
        }
    }
}

/// What both directions of a connection share.
#[derive(Clone, Debug)]
pub struct State {
    /// The direction in which the client sends.
    pub client: Direction,
    pub client_evidence: ClientEvidence,
    /// By the direction in which each sends.
    pub peers: PerDirection<Peer>,
    /// Frames may be seen before the ones that they answer.
    pub out_of_step: bool,
    /// Bytes in front of the preface are missing, so stream 1 may be an upgraded request.
    pub may_be_upgraded: bool,
}

impl State {
    pub(super) fn new(client: Direction, client_evidence: ClientEvidence) -> Self {
        Self {
            client,
            client_evidence,
            peers: PerDirection::default(),
            out_of_step: false,
            may_be_upgraded: false,
        }
    }

    pub fn role(&self, direction: Direction) -> Role {
        if direction == self.client { Role::Client } else { Role::Server }
    }

    pub(super) fn learn_client(&mut self, client: Direction, evidence: ClientEvidence) {
        if evidence > self.client_evidence {
            (self.client, self.client_evidence) = (client, evidence);
        }
    }

    /// Whether every frame sent in this direction so far has been seen.
    pub fn is_intact(&self, direction: Direction) -> bool {
        self.peers[direction].sent_settings && !self.peers[direction].lost_frames
    }

    /// Whether the sender in `direction` cannot have received a frame that we have not seen.
    pub fn sees_what_was_received(&self, direction: Direction) -> bool {
        self.is_intact(direction.opposite()) && !self.out_of_step
    }

    /// The most that a sender in `direction` could believe itself allowed, if that is known.
    #[inline]
    pub fn allowance(&self, direction: Direction) -> Option<&Bounds> {
        self.sees_what_was_received(direction).then(|| &self.peers[direction.opposite()].loosest)
    }

    /// An upper bound of the limit of the table for `direction`, if one is known.
    pub(super) fn table_ceiling(&self, direction: Direction) -> Option<u32> {
        let largest = self.peers[direction.opposite()].largest_table_size;
        self.allowance(direction).map(|_| largest.max(Bounds::default().header_table_size))
    }

    /// A SETTINGS frame takes effect somewhere between its sending and its ACK (§6.5.3).
    pub(super) fn announce(&mut self, direction: Direction, entries: &[u8]) {
        let peer = &mut self.peers[direction];
        for setting in Setting::list(entries) {
            peer.settings.set(setting);
            if setting.is_in_range() {
                peer.bounds.set(setting);
                peer.loosest = peer.loosest.loosest(&peer.bounds);
                peer.largest_table_size =
                    peer.largest_table_size.max(peer.bounds.header_table_size);
            }
        }
        peer.overrun |= peer.unacknowledged.len() == limits::UNACKNOWLEDGED_SETTINGS;
        if !peer.overrun {
            peer.unacknowledged.push_back(peer.bounds);
        }
    }

    /// An ACK was sent in `direction`. Returns the bounds that it accepts.
    pub(super) fn acknowledge(&mut self, direction: Direction) -> Option<Bounds> {
        let peer = &mut self.peers[direction.opposite()];
        peer.acknowledged = peer.unacknowledged.pop_front().filter(|_| !peer.overrun)?;
        peer.loosest = peer.unacknowledged.iter().fold(peer.acknowledged, Bounds::loosest);
        if peer.unacknowledged.is_empty() {
            peer.unacknowledged = VecDeque::new();
        }
        Some(peer.acknowledged)
    }
}
