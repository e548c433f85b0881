//! A TCP payload as the TLS records and frames that it is part of.

use super::layout::Format::{Decimal, Named};
use super::layout::{BitField, bytes};
use super::{Class, Level, Tree, Window, frame_label, headline, pair};
use crate::http2::{PREFACE, frame};
use crate::store::{FrameKey, Location, Store, Tcp, TlsRecord, Unframed};
use crate::text::counted;
use crate::tls::ContentType;
use crate::tui::theme;
use crate::tui::widgets::{Item, cells};

/// Enough for what stands between two chunks of HTTP/1.1.
const SHORT_LINES: usize = 32;
const RECORD_HEADER_LEN: usize = 5;
const RECORD_HEADER: [BitField; 3] = [
    bytes("Outer type", 0, 1, Decimal),
    bytes("Record version", 1, 2, Named(version_name)),
    bytes("Length", 3, 2, Decimal),
];

fn version_name(version: u64) -> Option<&'static str> {
    ["SSL 3.0", "TLS 1.0", "TLS 1.1", "TLS 1.2"].get(version.checked_sub(0x300)? as usize).copied()
}

/// RFC 8446 §4 and RFC 5246 §7.4.
fn handshake_name(kind: u8) -> Option<&'static str> {
    Some(match kind {
        1 => "ClientHello",
        2 => "ServerHello",
        4 => "NewSessionTicket",
        5 => "EndOfEarlyData",
        8 => "EncryptedExtensions",
        11 => "Certificate",
        12 => "ServerKeyExchange",
        13 => "CertificateRequest",
        14 => "ServerHelloDone",
        15 => "CertificateVerify",
        16 => "ClientKeyExchange",
        20 => "Finished",
        24 => "KeyUpdate",
        25 => "CompressedCertificate",
        _ => return None,
    })
}

/// The name and whole length of the handshake message that `bytes` start with. Ciphertext and the
/// middle of a message hardly ever pass for one, as no real message is 64 KiB long.
fn handshake_message(bytes: &[u8]) -> Option<(&'static str, usize)> {
    let &[kind, 0, high, low, ..] = bytes else { return None };
    Some((handshake_name(kind)?, 4 + usize::from(u16::from_be_bytes([high, low]))))
}

/// The first line of a payload that starts as text, such as HTTP/1.1.
pub fn first_line(bytes: &[u8]) -> Option<&[u8]> {
    let len = bytes.iter().position(|byte| !matches!(byte, b' '..=b'~'))?;
    (len >= 8 && bytes[len..].starts_with(b"\r\n")).then(|| &bytes[..len])
}

impl Level<'_> {
    /// What a record holds, in a word.
    pub fn record_name(self, number: usize) -> String {
        let record = self.side.records[self.level][number];
        let content = record.offset + RECORD_HEADER_LEN as u64;
        let start = match (record.content_type, record.decrypted) {
            (ContentType::HANDSHAKE, Some(decrypted)) => self.store.plaintext(decrypted),
            (ContentType::HANDSHAKE, None) => {
                self.store.read(self.side, self.level, content..content + 4)
            }
            (ContentType::APPLICATION_DATA, None) => return "encrypted data".to_owned(),
            _ => Vec::new(),
        };
        let name = handshake_message(&start).map(|(name, _)| name.to_owned());
        name.unwrap_or_else(|| record.content_type.to_string().replace('_', " "))
    }

    fn reassembled_name(self) -> &'static str {
        if self.level == 0 { "Reassembled TCP" } else { "Reassembled TLS" }
    }

    fn holds_frames(self) -> bool {
        self.level == self.side.top()
    }
}

impl Tree {
    pub(super) fn payload(&mut self, store: &Store, packet: u64, tcp: &Tcp) {
        let window = Self::window(&tcp.payload);
        match store.carried(packet) {
            Some(carried) => {
                let side = &carried.connection.sides[carried.key.direction];
                let repeated =
                    window.range.len().saturating_sub(side.pieces[carried.piece].len as usize);
                self.repeated(&window.part(0..repeated));
                let at = Level { store, key: carried.key, side, level: 0 };
                self.unit(at, carried.piece, &window.from(repeated));
            }
            None if store.is_complete() => self.repeated(&window),
            None => self.unparsed(&window),
        }
        if tcp.segment.missing > 0 {
            let missing = counted(tcp.segment.missing.into(), "byte");
            let item =
                Item::styled(format!("{missing} cut off by the snap length"), theme::WARNING);
            self.leaf(item, &window.from(usize::MAX));
        }
    }

    fn repeated(&mut self, window: &Window) {
        if !window.range.is_empty() {
            let gist = counted(window.range.len() as u64, "byte");
            let note = "These bytes add nothing to the stream: another packet has brought them.";
            self.leaf(headline("Repeated", theme::WARNING, gist).note(note), window);
        }
    }

    /// `window` holds the unit's bytes.
    fn unit(&mut self, at: Level<'_>, unit: usize, window: &Window) {
        let Level { side, level, .. } = at;
        let range = side.unit(level, unit);
        let place =
            |offset: u64| offset.saturating_sub(range.start).try_into().unwrap_or(usize::MAX);
        let mut covered = 0;
        for number in side.messages_in(level, unit) {
            if self.is_full() {
                return;
            }
            let message = side.message(level, number);
            self.unframed(
                at,
                range.start + covered as u64,
                &window.part(covered..place(message.start)),
            );
            covered = place(message.end);
            let mut part = window.part(place(message.start)..covered);
            if side.last_unit(level, number) != Some(unit) {
                self.part_of(at, number, &part);
                continue;
            }
            if message.start < range.start {
                part = self.source(at.reassembled_name(), at.store.read(side, level, message));
            }
            if at.holds_frames() {
                self.frame(at, number, &part);
            } else {
                self.record(at, number, &part);
            }
        }
        self.unframed(at, range.start.saturating_add(covered as u64), &window.from(covered));
    }

    /// Bytes from `offset` on that are in no record and no frame.
    fn unframed(&mut self, at: Level<'_>, offset: u64, window: &Window) {
        let end = offset + window.range.len() as u64;
        let place = |byte: u64| (byte.clamp(offset, end) - offset) as usize;
        let mut covered = 0;
        for part in at.side.unframed_in(at.level, &(offset..end)) {
            let range = part.range();
            self.unparsed(&window.part(covered..place(range.start)));
            covered = place(range.end);
            let own = window.part(place(range.start)..covered);
            match part {
                Unframed::Content(content) => {
                    self.content(at, content.stream, range.start.max(offset), &own)
                }
                Unframed::Text(text) if range.end > end => self.part_of_text(at, text, &own),
                Unframed::Text(text) => {
                    self.text(
                        at,
                        text,
                        &own,
                        (range.start < offset).then(|| at.reassembled_name()),
                    );
                }
            }
        }
        self.unparsed(&window.from(covered));
    }

    /// Bytes of a message that is shown where it ends.
    fn part_of(&mut self, at: Level<'_>, number: usize, window: &Window) {
        let packet = at.side.packet_of(at.level, number);
        let (mut here, mut name) = (self.location, "TLS record".to_owned());
        if at.holds_frames() {
            let header = at.side.frames[number].header;
            here.frame = Some(FrameKey { side: at.key, number });
            here.stream = frame::scope(header.stream).stream();
            name = frame_label(header);
        }
        let mut gist = format!("{} of {name}", counted(window.range.len() as u64, "byte"));
        if let Some(packet) = packet.filter(|_| packet != here.packet) {
            gist += &format!(", which ends in packet {packet}");
        }
        let item = headline("Part", theme::STRONG, gist);
        self.within(here, |tree| tree.pointer(item, window, Location { packet, ..here }));
    }

    fn record(&mut self, at: Level<'_>, number: usize, window: &Window) {
        let record @ TlsRecord { content_type, decrypted, .. } = at.side.records[at.level][number];
        let state = if decrypted.is_some() { ", decrypted" } else { "" };
        let gist =
            format!("{}, {}{state}", at.record_name(number), counted(record.len.into(), "byte"));
        let class =
            if record.is_in_stream { Class::open("TLS data") } else { Class::closed("TLS") };
        self.branch(class, headline("TLS record", theme::STRONG, gist), window, |tree| {
            let (header, mut content) =
                (window.part(0..RECORD_HEADER_LEN), window.from(RECORD_HEADER_LEN));
            let item =
                pair("Record header", counted(content.range.len() as u64, "byte") + " follow");
            tree.branch(Class::closed("TLS header"), item, &header, |tree| {
                tree.bit_fields(&RECORD_HEADER, &header);
                if let Some(sequence) = decrypted.and_then(|decrypted| decrypted.sequence) {
                    tree.leaf(
                        pair("Sequence number, implied", sequence.to_string()),
                        &header.part(0..0),
                    );
                }
            });
            if let Some(decrypted) = decrypted {
                content = tree.source("Decrypted TLS", at.store.plaintext(decrypted));
            }
            if record.is_in_stream {
                tree.unit(Level { level: at.level + 1, ..at }, number, &content);
            } else {
                tree.record_content(content_type, content);
            }
        });
    }

    fn record_content(&mut self, content_type: ContentType, mut rest: Window) {
        while content_type == ContentType::HANDSHAKE
            && let Some((name, len)) = handshake_message(self.bytes(&rest))
        {
            self.leaf(pair(name, counted(len as u64, "byte")), &rest.part(0..len));
            rest = rest.from(len);
        }
        let item = match (content_type, self.bytes(&rest)) {
            (_, []) => return,
            (ContentType::ALERT, [_, 0]) => pair("Alert", "close_notify"),
            (ContentType::ALERT, [_, description]) => pair("Alert", description.to_string()),
            (_, bytes) => pair("Content", counted(bytes.len() as u64, "byte")),
        };
        self.leaf(item, &rest);
    }

    /// Bytes that nothing has read as a part of a message.
    fn unparsed(&mut self, window: &Window) {
        let bytes = self.bytes(window);
        let size = counted(bytes.len() as u64, "byte");
        if bytes.starts_with(PREFACE) {
            let item = headline("Connection preface", theme::HEADING, cells::shown(PREFACE));
            let item = item.note("The client's first bytes in HTTP/2 (RFC 9113 §3.4).");
            self.leaf(item, &window.part(0..PREFACE.len()));
            let rest = window.from(PREFACE.len());
            if !rest.range.is_empty() {
                let size = counted(rest.range.len() as u64, "byte");
                self.leaf(headline("Data", theme::STRONG, size), &rest);
            }
        } else if let Some(line) = first_line(bytes) {
            let item = headline("Text", theme::STRONG, cells::shown(line));
            let lines: Vec<_> =
                bytes.split_inclusive(|&byte| byte == b'\n').map(<[u8]>::len).collect();
            self.branch(Class::open("text"), item, window, |tree| {
                let mut rest = window.clone();
                for len in lines {
                    let line = rest.part(0..len);
                    tree.leaf(Item::styled(cells::shown(tree.bytes(&line)), theme::PLAIN), &line);
                    rest = rest.from(len);
                }
            });
        } else if bytes.len() <= SHORT_LINES && bytes.ends_with(b"\r\n") {
            self.leaf(headline("Text", theme::STRONG, cells::shown(bytes)), window);
        } else if !bytes.is_empty() {
            self.leaf(headline("Data", theme::STRONG, size), window);
        }
    }
}
