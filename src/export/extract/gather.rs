//! Passes on the content of each message, and at its end what the headers say of it.

use foldhash::HashMap;

use super::names;
use crate::analysis::{Ends, Needs, Report};
use crate::flow::{Chunk, Direction, PerDirection, Role, StreamId};
use crate::http::{Exchange, Lookup};
use crate::limits;
use crate::tcp::ConnectionId;

/// One message among those that are open.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct BodyKey(ConnectionId, StreamId, Direction);

pub enum Item {
    Content(BodyKey, Vec<u8>),
    Unwanted(BodyKey),
    Ended(BodyKey, Box<About>),
}

/// A stream that carried a file, or some of it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Source {
    /// The stream's first.
    pub packet: u64,
    pub connection: ConnectionId,
    pub stream: StreamId,
}

/// What is known of a body. All header values are captured or assumed, never guessed.
#[derive(Clone)]
pub struct About {
    pub sources: Vec<Source>,
    pub sender: Role,
    pub method: Option<Vec<u8>>,
    pub authority: Option<Vec<u8>>,
    pub path: Option<Vec<u8>>,
    pub status: Option<u16>,
    /// Safe as a file's name.
    pub name: String,
    pub content_type: Option<Vec<u8>>,
    pub content_encoding: Option<Vec<u8>>,
    pub content_range: Option<Vec<u8>>,
    pub content_length: Option<u64>,
    /// `etag`, or else `last-modified`.
    pub validator: Option<Vec<u8>>,
    /// The server's address, which tells resources apart that have no authority.
    pub server: std::net::SocketAddr,
    /// The content up to its first gap.
    pub len: u64,
    /// Why it is not all that the sender meant to send.
    pub shortfall: Option<String>,
    pub notes: Vec<String>,
    /// The number of a multipart part, from 1.
    pub part: Option<usize>,
}

impl About {
    fn of(ends: &Ends, exchange: &Exchange, sender: Role) -> Self {
        let message = exchange.message(sender);
        let header = |name| exchange.lookup(sender, name).known().map(<[u8]>::to_vec);
        let request = |name| exchange.lookup(Role::Client, name).known().map(<[u8]>::to_vec);
        let (path, content_type, len) =
            (request(":path"), header("content-type"), message.gapless_bytes());
        let content_length =
            header("content-length").and_then(|it| str::from_utf8(&it).ok()?.parse().ok());
        let given = header("content-disposition").and_then(|it| names::of_disposition(&it));
        let name = given.unwrap_or_else(|| {
            let stem = match &path {
                Some(path) => names::of_path(path),
                None => format!("connection-{}-stream-{}", ends.id.0, exchange.id),
            };
            let name = names::with_extension(stem, content_type.as_deref());
            if sender == Role::Client { names::marked(&name, ".request") } else { name }
        });
        let is_as_declared = content_length == Some(len) && message.head.is_some();
        let shortfall = match message.content_shortfall() {
            // A peer need not wait for the end once it has all that was declared.
            _ if is_as_declared => None,
            None if content_length > Some(len) => {
                Some("it ends before its content-length".to_owned())
            }
            shortfall => shortfall,
        };
        let coding = exchange.lookup(sender, "content-encoding");
        let notes = matches!(coding, Lookup::Unknown | Lookup::Guessed(_))
            .then(|| "its content-encoding is unknown, so it may still be encoded".to_owned());
        Self {
            sources: vec![Source {
                packet: exchange.first.packet,
                connection: ends.id,
                stream: exchange.id,
            }],
            sender,
            method: request(":method"),
            authority: exchange.authority().known().map(<[u8]>::to_vec),
            path,
            status: exchange.status.or(exchange.assumed_status),
            name,
            content_type,
            content_encoding: exchange.codings(sender),
            content_range: header("content-range"),
            content_length,
            validator: header("etag").or_else(|| header("last-modified")),
            server: ends.address(Role::Server),
            len,
            shortfall,
            notes: notes.into_iter().collect(),
            part: None,
        }
    }

    pub fn memory(&self) -> usize {
        let Self {
            method,
            authority,
            path,
            content_type,
            content_encoding,
            content_range,
            validator,
            ..
        } = self;
        let values =
            [method, authority, path, content_type, content_encoding, content_range, validator];
        size_of::<Self>()
            + self.name.len()
            + values.into_iter().flatten().map(Vec::len).sum::<usize>()
    }
}

/// The report. Small bodies wait here, so that those of rejected streams never reach the disk.
#[derive(Clone)]
pub struct Gatherer {
    sender: Option<Role>,
    open: HashMap<StreamId, PerDirection<Vec<u8>>>,
    held: usize,
}

impl Gatherer {
    pub fn new(sender: Option<Role>) -> Self {
        Self { sender, open: HashMap::default(), held: 0 }
    }

    fn end(&mut self, ends: &Ends, exchange: &Exchange, is_wanted: bool, out: &mut Vec<Item>) {
        let Some(PerDirection(contents)) = self.open.remove(&exchange.id) else { return };
        for (way, content) in Direction::BOTH.into_iter().zip(contents) {
            self.held -= content.len();
            let sender = if way == exchange.client { Role::Client } else { Role::Server };
            let key = BodyKey(ends.id, exchange.id, way);
            // What a tunnel or another protocol carries is no body.
            let is_body = !exchange.is_tunnel() && exchange.status != Some(101);
            let has_bytes = exchange.messages[way].gapless_bytes() > 0;
            if is_wanted && is_body && has_bytes && self.sender.is_none_or(|it| it == sender) {
                let about = Box::new(About::of(ends, exchange, sender));
                out.extend([Item::Content(key, content), Item::Ended(key, about)]);
            } else {
                out.push(Item::Unwanted(key));
            }
        }
    }
}

impl Report for Gatherer {
    type Item = Item;

    fn needs(&self) -> Needs {
        Needs { streams: true, ..Needs::default() }
    }

    fn opened(&mut self, _: &Ends, exchange: &Exchange, _: &mut Vec<Item>) {
        self.open.entry(exchange.id).or_default();
    }

    fn content(
        &mut self,
        ends: &Ends,
        stream: StreamId,
        way: Direction,
        chunk: Chunk<'_>,
        out: &mut Vec<Item>,
    ) {
        let Some(contents) = self.open.get_mut(&stream) else { return };
        let content = &mut contents[way];
        content.extend_from_slice(chunk.bytes);
        self.held += chunk.bytes.len();
        if content.len() >= limits::EXTRACT_BUFFER_BYTES {
            self.held -= content.len();
            out.push(Item::Content(BodyKey(ends.id, stream, way), std::mem::take(content)));
        }
    }

    fn rejected(&mut self, ends: &Ends, exchange: &Exchange, out: &mut Vec<Item>) {
        self.end(ends, exchange, false, out);
    }

    fn exchange(&mut self, ends: &Ends, exchange: &Exchange, out: &mut Vec<Item>) {
        self.end(ends, exchange, true, out);
    }

    fn memory(&self) -> usize {
        2 * self.held + self.open.capacity() * size_of::<(StreamId, PerDirection<Vec<u8>>)>()
    }

    fn shed(&mut self, ends: &Ends, out: &mut Vec<Item>) {
        for (&stream, contents) in &mut self.open {
            for way in Direction::BOTH {
                let content = std::mem::take(&mut contents[way]);
                if !content.is_empty() {
                    out.push(Item::Content(BodyKey(ends.id, stream, way), content));
                }
            }
        }
        self.held = 0;
    }
}
