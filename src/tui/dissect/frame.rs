//! HTTP/2 frames (RFC 9113 §4.1 and §6).

use std::ops::Range;

use super::layout::Format::{Decimal, Hex, Named};
use super::layout::{BitField, bits, bytes, flag};

use super::{Class, Level, Tree, Window, headline, pair};
use crate::capture::range_within;
use crate::http2::frame::{
    self, ACK, ErrorCode, Fragment, FrameHeader, FrameType, HEADER_LEN, Payload, Setting,
};
use crate::store::{BlockKey, FrameKey, Location, Side, SideKey, Store};
use crate::text::{counted, grouped, printable};
use crate::tui::widgets::{Item, cells, hex};
use crate::tui::{describe, theme};

const SETTING_LEN: usize = 6;
/// Enough of a payload to sum it up.
const GIST_BYTES: u64 = 1024;

const LENGTH_AND_TYPE: [BitField; 2] = [
    bytes("Length", 0, 3, Decimal),
    bytes("Type", 3, 1, Named(|kind| FrameType(kind as u8).name())),
];
const STREAM: [BitField; 2] = [flag("Reserved", 40), bits("Stream", 41, 31, Decimal)];
const PRIORITY: [BitField; 3] = [
    flag("Exclusive", 0),
    bits("Depends on stream", 1, 31, Decimal),
    bytes("Weight, less one", 4, 1, Decimal),
];

const fn error_code(at: usize) -> BitField {
    bytes("Error code", at, 4, Named(|code| ErrorCode(code as u32).name()))
}

/// `HEADERS[1]`, as Wireshark writes it.
pub fn frame_label(header: FrameHeader) -> String {
    format!("{}[{}]", header.kind, header.stream)
}

/// What a frame says, in a few words.
pub fn frame_gist(store: &Store, key: SideKey, side: &Side, number: usize) -> String {
    let (frame, header) = (side.frames[number], side.frames[number].header);
    if let Some(number) = side.block_of_frame(number) {
        let block = store.block(BlockKey { side: key, number });
        return block.map(|block| describe::block_gist(&block)).unwrap_or_default();
    }
    if header.kind == FrameType::DATA || header.kind.carries_headers() {
        return String::new();
    }
    let Range { start, end } = frame.payload();
    let bytes = store.read(side, side.top(), start..end.min(start + GIST_BYTES));
    match Payload::parse(&header, &bytes).unwrap_or(Payload::Opaque) {
        Payload::Settings(_) | Payload::Ping(_) if header.has(ACK) => "ACK".to_owned(),
        Payload::Priority(priority) => format!("weight {}", priority.weight),
        Payload::RstStream(error) | Payload::Goaway { error, debug: [], .. } => error.to_string(),
        Payload::Goaway { error, debug, .. } => format!("{error} \"{}\"", cells::shown(debug)),
        Payload::WindowUpdate(increment) => format!("+{}", grouped(increment.into())),
        Payload::AltSvc { value, .. } | Payload::PriorityUpdate { value, .. } => {
            cells::shown(value)
        }
        _ => String::new(),
    }
}

impl Tree {
    /// `window` holds as much of the frame's start as was captured.
    pub(super) fn frame(&mut self, at: Level<'_>, number: usize, window: &Window) {
        let header = at.side.frames[number].header;
        let block = at.side.block_of_frame(number).map(|number| BlockKey { side: at.key, number });
        let frame = Some(FrameKey { side: at.key, number });
        let stream = frame::scope(header.stream).stream();
        let location = Location { stream, frame, block, ..self.location };
        let flags = header.flag_names().collect::<Vec<_>>().join(" ");
        let gist = frame_gist(at.store, at.key, at.side, number);
        let size = counted(header.length.into(), "byte");
        let parts = [if gist == flags { "" } else { &gist }, &size, &flags];
        let gist = parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ");
        let item = headline(&frame_label(header), theme::HEADING, gist)
            .note(format!("An HTTP/2 frame ({}).", header.kind.rule()))
            .term(stream.map(|stream| describe::stream_term(at.key.connection, stream)));
        self.within(location, |tree| {
            tree.branch(Class::open("frame"), item, window, |tree| {
                tree.frame_header(header, &window.part(0..HEADER_LEN));
                tree.frame_payload(at, header, &window.from(HEADER_LEN));
            });
        });
    }

    fn frame_header(&mut self, header: FrameHeader, window: &Window) {
        let item = pair("Frame header", hex::spaced(self.bytes(window)));
        self.branch(Class::closed("frame header"), item, window, |tree| {
            tree.bit_fields(&LENGTH_AND_TYPE, window);
            tree.bit_fields(&[bytes("Flags", 4, 1, Hex)], window);
            for bit in 0..8 {
                let alone = FrameHeader { flags: 0x80 >> bit, ..header };
                if let Some(name) = alone.flag_names().next() {
                    tree.bit_fields(&[flag(name, 32 + bit)], window);
                }
            }
            tree.bit_fields(&STREAM, window);
        });
    }

    fn frame_payload(&mut self, at: Level<'_>, header: FrameHeader, window: &Window) {
        let payload = self.bytes(window).to_vec();
        let text = |tree: &mut Self, name, text: &[u8]| {
            let item = pair(name, cells::shown(text)).full(printable(text));
            tree.leaf(item, &window.part(range_within(&payload, text).unwrap_or_default()));
        };
        match Payload::parse(&header, &payload) {
            Ok(Payload::Data(fragment) | Payload::Headers(fragment)) => {
                let content = range_within(&payload, fragment.bytes).unwrap_or_default();
                self.fragment(at, header, fragment, window, content);
            }
            Ok(Payload::Priority(_)) => self.bit_fields(&PRIORITY, window),
            Ok(Payload::RstStream(_)) => self.bit_fields(&[error_code(0)], window),
            Ok(Payload::Settings(entries)) => {
                for (place, Setting { id, value }) in Setting::list(entries).enumerate() {
                    let entry = window.from(place * SETTING_LEN).part(0..SETTING_LEN);
                    self.leaf(pair(&id.to_string(), grouped(value.into())), &entry);
                }
            }
            Ok(Payload::Ping(opaque)) => {
                self.leaf(pair("Opaque data", hex::spaced(opaque)), window)
            }
            Ok(Payload::Goaway { debug, .. }) => {
                self.bit_fields(&[bits("Last stream", 1, 31, Decimal), error_code(4)], window);
                if !debug.is_empty() {
                    text(self, "Debug data", debug);
                }
            }
            Ok(Payload::WindowUpdate(_)) => {
                self.bit_fields(&[bits("Increment", 1, 31, Decimal)], window)
            }
            Ok(Payload::AltSvc { origin, value }) => {
                text(self, "Origin", origin);
                text(self, "Alt-Svc", value);
            }
            Ok(Payload::Origin(entries)) => {
                Payload::origins(entries).for_each(|origin| text(self, "Origin", origin));
            }
            Ok(Payload::PriorityUpdate { value, .. }) => {
                self.bit_fields(&[bits("Prioritized stream", 1, 31, Decimal)], window);
                text(self, "Priority", value);
            }
            Ok(Payload::Opaque) => text(self, "Payload", &payload),
            Err(violation) => {
                self.leaf(
                    Item::styled(format!("Malformed: the frame {violation}"), theme::BAD),
                    window,
                );
            }
        }
        if let missing @ 1.. = u64::from(header.length).saturating_sub(payload.len() as u64) {
            let text = format!(
                "A gap in the capture hides some or all of the last {}",
                counted(missing, "byte")
            );
            self.leaf(Item::styled(text, theme::WARNING), &window.from(usize::MAX));
        }
    }

    /// `content` is where the fragment's bytes lie in the payload.
    fn fragment(
        &mut self,
        at: Level<'_>,
        header: FrameHeader,
        fragment: Fragment<'_>,
        payload: &Window,
        content: Range<usize>,
    ) {
        let front = payload.from(fragment.pad_length.is_some().into());
        if fragment.pad_length.is_some() {
            self.bit_fields(&[bytes("Pad length", 0, 1, Decimal)], payload);
        }
        if fragment.priority.is_some() {
            self.bit_fields(&PRIORITY, &front);
        }
        if fragment.promised.is_some() {
            self.bit_fields(&[bits("Promised stream", 1, 31, Decimal)], &front);
        }
        let (padding, content) = (payload.from(content.end), payload.part(content));
        let size = counted(fragment.len.into(), "byte");
        match self.location.block.and_then(|key| Some((key, at.store.block(key)?))) {
            Some((key, block)) if block.wire == fragment.bytes => {
                self.block(at.store, key, &block, &content)
            }
            Some((key, block)) => {
                let frames = counted(block.section.envelope.frames.into(), "frame");
                self.leaf(pair("Fragment", format!("{size}, the last of {frames}")), &content);
                let whole = self.source("Header block", block.wire.clone());
                self.block(at.store, key, &block, &whole);
            }
            None if header.kind != FrameType::DATA => {
                let item = pair("Fragment", size);
                self.leaf(item.note("A block's fields are shown with its last frame."), &content);
            }
            None if fragment.len == 0 => {}
            None => {
                let item = pair("Data", cells::shown(fragment.bytes));
                let shown =
                    &fragment.bytes[..fragment.bytes.len().min(crate::limits::SHOWN_BODY_BYTES)];
                self.leaf(item.full(printable(shown)), &content);
                if let Some(frame) = self.location.frame {
                    self.messages(at, at.side.frames[frame.number].payload(), &content);
                }
            }
        }
        if !padding.range.is_empty() {
            self.leaf(pair("Padding", counted(padding.range.len() as u64, "byte")), &padding);
        }
    }
}
