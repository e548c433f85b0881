//! The messages that a piece of content completes, down to protobuf's fields.

use std::iter::Peekable;
use std::ops::Range;

use super::layout::Format::{Decimal, Hex};
use super::layout::{BitField, bytes};
use super::{Class, Level, Tree, Window, headline, pair};
use crate::body::messages::{Kind, Message, Protocol};
use crate::flow::Role;
use crate::limits;
use crate::tui::message::{Line, Reading};
use crate::tui::theme;
use crate::tui::widgets::hex;

const PREFIX_LEN: usize = 5;
const PREFIX: [BitField; 2] = [bytes("Flags", 0, 1, Hex), bytes("Length", 1, 4, Decimal)];

impl Tree {
    /// `range` is in the stream of `at`, and `content` holds the content that lies within it.
    pub(super) fn messages(&mut self, at: Level<'_>, range: Range<u64>, content: &Window) {
        let Some(budget) = limits::SHOWN_MESSAGE_BYTES.checked_sub(self.replayed_bytes) else {
            return;
        };
        let Some(stream) = self.location.stream else { return };
        let (messages, read) =
            at.store.messages_ending_in(at.key, stream, self.location.packet, range, budget / 2);
        self.replayed_bytes += read;
        let (schema, mut rest) = (at.store.schema(at.key.connection), content.clone());
        // From the last, as the first may have begun earlier and be equal to one that follows.
        let places: Vec<_> = messages.iter().rev().map(|it| self.find(it, &mut rest)).collect();
        for (message, place) in messages.iter().zip(places.into_iter().rev()) {
            if self.is_full() {
                return;
            }
            let name = if message.is_compressed { "Inflated message" } else { "Message" };
            let (prefix, window) =
                place.unwrap_or_else(|| (None, self.source(name, message.bytes.clone())));
            let reading = Reading::new(message, &schema);
            let mut item = headline("Message", theme::HEADING, "");
            item.left.extend(reading.gist());
            let item = item.note(reading.note()).full(reading.full());
            self.branch(Class::open("message"), item, &window, |tree| {
                if let Some(prefix) = prefix {
                    let item = pair("Prefix", hex::spaced(tree.bytes(&prefix)));
                    tree.branch(Class::closed("message prefix"), item, &prefix, |tree| {
                        tree.bit_fields(&PREFIX, &prefix);
                    });
                }
                tree.message_lines(&mut reading.lines().into_iter().peekable(), 0, &window);
            });
        }
    }

    /// A message's length prefix and its bytes, if they stand in `rest` as they are. `rest` then ends
    /// in front of them.
    fn find(&self, message: &Message, rest: &mut Window) -> Option<(Option<Window>, Window)> {
        // Masked or inflated bytes are not those that were sent.
        if message.is_compressed
            || (message.protocol, message.sender) == (Protocol::WebSocket, Role::Client)
        {
            return None;
        }
        let is_prefixed =
            matches!(message.protocol, Protocol::Grpc | Protocol::GrpcWeb | Protocol::Connect);
        let length = (message.bytes.len() as u32).to_be_bytes();
        // The flags are one more byte in front.
        let (flags, length) = if is_prefixed { (1, &length[..]) } else { (0, &[][..]) };
        let wanted = [length, &message.bytes].concat();
        let bytes = self.bytes(&rest.from(flags));
        let is_framed = |&at: &usize| match message.protocol {
            Protocol::EventStream => {
                bytes[..at].ends_with(b"data:") || bytes[..at].ends_with(b"data: ")
            }
            // Every form of a frame's length ends in its low byte. An earlier packet may hold that.
            Protocol::WebSocket if matches!(message.kind, Kind::Text | Kind::Binary) => {
                bytes[..at].last().is_none_or(|&byte| byte == wanted.len() as u8)
            }
            _ => true,
        };
        let start = memchr::memmem::rfind_iter(bytes, &wanted).find(is_framed)?;
        let sent = rest.from(start).part(0..flags + wanted.len());
        *rest = rest.part(0..start);
        Some((is_prefixed.then(|| sent.part(0..PREFIX_LEN)), sent.from(flags + length.len())))
    }

    fn message_lines(
        &mut self,
        lines: &mut Peekable<impl Iterator<Item = Line>>,
        depth: usize,
        all: &Window,
    ) {
        while let Some(line) = lines.next_if(|line| line.depth >= depth && !self.is_full()) {
            self.branch(Class::open("message field"), line.item, &all.part(line.bytes), |tree| {
                tree.message_lines(lines, line.depth + 1, all);
            });
        }
    }
}
