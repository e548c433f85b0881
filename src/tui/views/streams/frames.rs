//! One stream's frames, as rows.

use ratatui::style::Style;

use crate::flow::{Direction, StreamId};
use crate::http::{Reset, Version};
use crate::http2::frame::FrameType;
use crate::store::{BlockKey, FrameKey, Location, SideKey, Store, StreamRow, Unit, cut_middle};
use crate::tcp::ConnectionId;
use crate::text::{self, grouped};
use crate::time::Timestamp;
use crate::tui::dissect::{frame_gist, unit_gist};
use crate::tui::link::Link;
use crate::tui::theme;
use crate::tui::widgets::Item;
use crate::tui::widgets::cells::{self, Cells, span};

enum Row {
    Http2(FrameKey),
    Http3(Unit),
    /// What HTTP/3 leaves to QUIC's RESET_STREAM and STOP_SENDING.
    Reset(Reset),
}

/// What a row says.
struct Words {
    direction: Direction,
    kind: String,
    style: Style,
    length: Option<u64>,
    flags: Vec<String>,
    gist: String,
    /// The start of a sentence.
    what: String,
}

/// The rows of the Frames tab.
pub struct Frames {
    connection: ConnectionId,
    stream: StreamId,
    /// In the order of their packets.
    rows: Vec<Row>,
    left_out: usize,
}

fn http2_rows(store: &Store, id: ConnectionId, stream: StreamId) -> (Vec<Row>, usize) {
    let (mut keys, mut left_out) = (Vec::new(), 0);
    if let Some(connection) = store.connection(id) {
        for direction in Direction::BOTH {
            let side = SideKey { connection: id, direction };
            let mut numbers = connection.frames_of(stream, direction);
            left_out += cut_middle(&mut numbers);
            keys.extend(numbers.into_iter().map(|number| FrameKey { side, number }));
        }
        keys.sort_by_cached_key(|key| {
            connection.sides[key.side.direction].packet_of_frame(key.number)
        });
    }
    (keys.into_iter().map(Row::Http2).collect(), left_out)
}

fn http3_rows(store: &Store, stream: &StreamRow) -> (Vec<Row>, usize) {
    let (units, left_out) = store.http3_frames(stream.connection(), stream.id);
    let reset = store.verdicts(stream).and_then(|exchange| exchange.reset);
    let last = reset.as_ref().map_or(u64::MAX, |reset| reset.stamp.packet);
    let place = units.partition_point(|unit| unit.packet <= last);
    let mut rows: Vec<_> = units.into_iter().map(Row::Http3).collect();
    rows.splice(place..place, reset.map(Row::Reset));
    (rows, left_out)
}

impl Frames {
    pub fn new(store: &Store, row: &StreamRow) -> Self {
        let (connection, stream) = (row.connection(), row.id);
        let (rows, left_out) = match row.version {
            Version::Http3 => http3_rows(store, row),
            _ => http2_rows(store, connection, stream),
        };
        Self { connection, stream, rows, left_out }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// HTTP/3's frames are told by their packet.
    pub fn row_of(&self, location: Location) -> Option<usize> {
        self.rows.iter().position(|row| match row {
            Row::Http2(key) => location.frame == Some(*key),
            Row::Http3(unit) => location.packet == Some(unit.packet),
            Row::Reset(reset) => location.packet == Some(reset.stamp.packet),
        })
    }

    pub fn location(&self, store: &Store, row: usize) -> Option<Location> {
        let (connection, stream) = (Some(self.connection), Some(self.stream));
        let own = Location { connection, stream, ..Location::default() };
        Some(match *self.rows.get(row)? {
            Row::Http2(key) => {
                let connection = store.connection(self.connection)?;
                let side = &connection.sides[key.side.direction];
                let block = side.block_of_frame(key.number);
                Location {
                    packet: side.packet_of_frame(key.number),
                    frame: Some(key),
                    block: block.map(|number| BlockKey { side: key.side, number }),
                    ..own
                }
            }
            Row::Http3(ref unit) => {
                let block = store.block_of_unit(self.connection, unit).map(|(key, _)| key);
                Location { packet: Some(unit.packet), block, ..own }
            }
            Row::Reset(ref reset) => Location { packet: Some(reset.stamp.packet), ..own },
        })
    }

    fn row(cells: [&str; 5], style: Style) -> Cells {
        let [packet, time, sender, kind, length] = cells;
        vec![
            cells::right(packet, 7, theme::PLAIN),
            cells::right(time, 9, theme::QUIET),
            cells::left(sender, 6, theme::PLAIN),
            cells::left(kind, 13, style),
            cells::right(length, 6, theme::PLAIN),
        ]
    }

    pub fn header(&self) -> Item {
        let mut header = Self::row(["Packet", "After", "From", "Frame", "Length"], theme::PLAIN);
        let left_out = format!("{} in the middle left out", grouped(self.left_out as u64));
        header.extend((self.left_out > 0).then(|| span(left_out, theme::PLAIN)));
        Item::new(header)
    }

    fn words(&self, store: &Store, row: &Row) -> Option<Words> {
        Some(match row {
            Row::Http2(key) => {
                let connection = store.connection(self.connection)?;
                let side = &connection.sides[key.side.direction];
                let header = side.frames[key.number].header;
                Words {
                    direction: key.side.direction,
                    kind: header.kind.to_string(),
                    style: if header.kind == FrameType::RST_STREAM {
                        theme::BAD
                    } else {
                        theme::ACCENT
                    },
                    length: Some(header.length.into()),
                    flags: header.flag_names().map(|flag| format!("{flag} ")).collect(),
                    gist: frame_gist(store, key.side, side, key.number),
                    what: format!("A {} frame ({})", header.kind, header.kind.rule()),
                }
            }
            Row::Http3(unit) => {
                let header = unit.header()?;
                Words {
                    direction: unit.direction,
                    kind: header.kind.name().unwrap_or("unknown").to_owned(),
                    style: theme::ACCENT,
                    length: Some(header.length),
                    flags: Vec::from_iter(
                        header.kind.name().is_none().then(|| format!("type {} ", header.kind)),
                    ),
                    gist: unit_gist(store, self.connection, unit),
                    what: format!("A {} frame ({})", header.kind, header.kind.rule()),
                }
            }
            Row::Reset(reset) => Words {
                direction: reset.direction,
                kind: "QUIC reset".to_owned(),
                style: theme::BAD,
                length: None,
                flags: Vec::new(),
                gist: reset.error.to_string(),
                what: "QUIC's RESET_STREAM or STOP_SENDING".to_owned(),
            },
        })
    }

    /// `start` is the stream's.
    pub fn item(&self, store: &Store, row: usize, start: Timestamp) -> Option<Item> {
        let location = self.location(store, row)?;
        let Words { direction, kind, style, length, flags, gist, what } =
            self.words(store, &self.rows[row])?;
        let (sender, packet) =
            (store.connection(self.connection)?.role(direction).name(), location.packet?);
        let after = text::duration(store.packet(packet)?.time.since(start));
        let length = length.map(|length| length.to_string()).unwrap_or_default();
        let mut cells = Self::row([&packet.to_string(), &after, sender, &kind, &length], style);
        cells.extend(flags.into_iter().map(|flag| span(flag, theme::QUIET)));
        cells.push(span(gist, theme::PLAIN));
        let note = format!("{what} from the {sender}, completed by packet {packet}.");
        Some(Item::new(cells).note(note).link(Link::packet(location)))
    }
}
