//! A packet as a tree, from its link layer down to single Huffman codes.

mod block;
mod frame;
mod headers;
mod http3;
mod layout;
mod message;
mod payload;
mod qpack;
mod quic;
mod summary;
mod text;

use std::ops::Range;

use ratatui::style::Style;

pub use self::frame::{frame_gist, frame_label};
pub use self::http3::unit_gist;
pub use self::summary::Summary;
use super::link::Link;
use super::theme;
use super::widgets::Item;
use super::widgets::cells::span;
use crate::limits;
use crate::store::{Location, PacketRange, Side, SideKey, Store, Unwrapped};
use crate::text::{counted, grouped};

/// Bytes that the hex pane can show: the packet, or something made from several.
pub struct Source {
    pub name: String,
    pub bytes: Vec<u8>,
}

/// Some bytes of a source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Window {
    pub source: usize,
    pub range: Range<usize>,
}

impl Window {
    /// As much of `range`, counted from the window's start, as lies within it.
    fn part(&self, range: Range<usize>) -> Self {
        let place = |at: usize| self.range.start.saturating_add(at).min(self.range.end);
        Self { source: self.source, range: place(range.start)..place(range.end.max(range.start)) }
    }

    fn from(&self, start: usize) -> Self {
        self.part(start..usize::MAX)
    }
}

/// Nodes of one class fold alike from packet to packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Class {
    pub name: &'static str,
    pub starts_open: bool,
}

impl Class {
    const fn open(name: &'static str) -> Self {
        Self { name, starts_open: true }
    }

    const fn closed(name: &'static str) -> Self {
        Self { name, starts_open: false }
    }
}

/// One row of a dissection, and its bytes.
pub struct Node {
    pub parent: Option<usize>,
    pub depth: usize,
    /// Of a node that has children.
    pub class: Option<Class>,
    pub item: Item,
    pub window: Window,
    pub location: Location,
}

impl Node {
    /// Whether it is, or lies within, a frame or a part of an HTTP/1.x message.
    pub fn is_http(&self) -> bool {
        self.location.frame.is_some() || self.location.stream.is_some()
    }
}

/// One direction, and the level of its streams that is being dissected.
#[derive(Clone, Copy)]
struct Level<'a> {
    store: &'a Store,
    key: SideKey,
    side: &'a Side,
    level: usize,
}

/// A packet's dissection. The nodes are in the order in which they are shown.
#[derive(Default)]
pub struct Tree {
    pub sources: Vec<Source>,
    pub nodes: Vec<Node>,
    parent: Option<usize>,
    /// Given to the nodes that are added next.
    location: Location,
    /// Earlier content that was read again to find where messages start.
    replayed_bytes: usize,
}

/// `name: value`.
fn pair(name: &str, value: impl Into<String>) -> Item {
    Item::new([span(format!("{name}: "), theme::QUIET), span(value.into(), theme::PLAIN)])
}

/// A layer's name, and the gist of it.
fn headline(name: &str, style: Style, gist: impl Into<String>) -> Item {
    Item::new([span(format!("{name}  "), style), span(gist.into(), theme::PLAIN)])
}

impl Tree {
    /// `None` if the packet's bytes can no longer be read.
    pub fn of(store: &Store, number: u64) -> Option<Self> {
        let packet = store.unwrapped(number)?;
        let location = Location {
            packet: Some(number),
            connection: packet.record.connection(),
            ..Location::default()
        };
        let mut tree = Self { location, ..Self::default() };
        let whole = tree.source("Packet", packet.data.clone());
        if !packet.datagram.is_empty() {
            tree.source("Reassembled IP", packet.datagram.clone());
        }
        tree.capture_facts(store, number, &packet, &whole);
        for header in &packet.headers {
            tree.header(header.layer, &Self::window(&header.stretch));
        }
        match &packet.tcp {
            Ok(tcp) => tree.payload(store, number, tcp),
            Err(what) => {
                let outer = packet.headers.iter().rfind(|header| !header.stretch.in_datagram);
                let rest = whole.from(outer.map_or(0, |header| header.stretch.range.end));
                let quic = store.quic_packets(number);
                if quic.is_empty() {
                    let gist = format!("{what}, {}", counted(rest.range.len() as u64, "byte"));
                    tree.leaf(headline("Data", theme::STRONG, gist), &rest);
                }
                quic.into_iter().for_each(|packet| tree.quic_packet(&rest, packet));
                tree.http3(store, number);
            }
        }
        if tree.is_full() {
            let limit = grouped(limits::DISSECTION_NODES as u64);
            let item = Item::styled(format!("Cut at the limit of {limit} nodes"), theme::WARNING);
            tree.push(item, &whole.part(0..0), None);
        }
        Some(tree)
    }

    fn capture_facts(&mut self, store: &Store, number: u64, packet: &Unwrapped, whole: &Window) {
        let record = packet.record;
        let mut gist = counted(record.original_len.into(), "byte");
        if record.len < record.original_len {
            gist += &format!(", {} captured", grouped(record.len.into()));
        }
        let item = headline(
            &format!("Packet {number}"),
            theme::STRONG,
            format!("{gist}, {}", record.time),
        );
        let item = item.term(format!("frame.number == {number}"));
        self.branch(Class::closed("packet"), item, whole, |tree| {
            let nothing = whole.part(0..0);
            tree.leaf(pair("Time", record.time.to_string()), &nothing);
            let since = record.time.since(store.start()).as_secs_f64();
            tree.leaf(pair("Since the first packet", format!("{since:.9} s")), &nothing);
            tree.leaf(pair("Link type", record.link.0.to_string()), &nothing);
            if let Some(connection) = record.connection() {
                let item = pair("Connection", connection.to_string());
                tree.leaf(item.term(format!("connection == {connection}")), &nothing);
            }
        });
    }

    fn window(stretch: &PacketRange) -> Window {
        Window { source: stretch.in_datagram.into(), range: stretch.range.clone() }
    }

    fn source(&mut self, name: &str, bytes: Vec<u8>) -> Window {
        let window = Window { source: self.sources.len(), range: 0..bytes.len() };
        let name = match self.sources.iter().filter(|source| source.name.starts_with(name)).count()
        {
            0 => name.to_owned(),
            earlier => format!("{name} {}", earlier + 1),
        };
        self.sources.push(Source { name, bytes });
        window
    }

    pub fn bytes(&self, window: &Window) -> &[u8] {
        &self.sources[window.source].bytes[window.range.clone()]
    }

    fn is_full(&self) -> bool {
        self.nodes.len() >= limits::DISSECTION_NODES
    }

    fn push(&mut self, item: Item, window: &Window, class: Option<Class>) {
        let (parent, location) = (self.parent, self.location);
        let depth = parent.map_or(0, |parent| self.nodes[parent].depth + 1);
        self.nodes.push(Node { parent, depth, class, item, window: window.clone(), location });
    }

    fn leaf(&mut self, item: Item, window: &Window) {
        if !self.is_full() {
            self.push(item, window, None);
        }
    }

    /// A leaf that leads to another packet.
    fn pointer(&mut self, item: Item, window: &Window, location: Location) {
        self.leaf(item.link(location.packet.map(|_| Link::packet(location))), window);
    }

    fn branch(&mut self, class: Class, item: Item, window: &Window, fill: impl FnOnce(&mut Self)) {
        if self.is_full() {
            return;
        }
        let number = self.nodes.len();
        self.push(item, window, Some(class));
        let parent = self.parent.replace(number);
        fill(self);
        self.parent = parent;
        if self.nodes.len() == number + 1 {
            self.nodes[number].class = None;
        }
    }

    /// Adds nodes that stand for `location`.
    fn within(&mut self, location: Location, fill: impl FnOnce(&mut Self)) {
        let outer = std::mem::replace(&mut self.location, location);
        fill(self);
        self.location = outer;
    }

    pub fn ancestors(&self, node: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.nodes[node].parent, |&node| self.nodes[node].parent)
    }

    /// The innermost node that holds a byte.
    pub fn node_at(&self, source: usize, byte: usize) -> Option<usize> {
        let nodes = self.nodes.iter().enumerate();
        let holding =
            nodes.filter(|(_, n)| n.window.source == source && n.window.range.contains(&byte));
        let innermost =
            holding.min_by_key(|(_, n)| (n.window.range.len(), std::cmp::Reverse(n.depth)));
        innermost.map(|(number, _)| number)
    }
}
