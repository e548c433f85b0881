use super::*;
use crate::compression::Header;
use crate::hpack::rfc7541::{Decoder, Encoder};

struct Direction {
    decoder: Decoder,
    history: History,
}

impl Direction {
    fn new(table_size: usize) -> Self {
        Self { decoder: Decoder::new(table_size), history: History::default() }
    }

    /// Block `n` comes in packet `10 + n`.
    fn feed(&mut self, wire: &[u8]) -> Block {
        let (mut block, packet) = (Block::explained(), 10 + self.history.len() as u64);
        self.decoder.decode(wire, packet, &mut block);
        self.history.push(&block, packet).unwrap();
        block
    }

    /// Each row as its marks, index, name and hits.
    fn rows(&self, block: usize, field: Option<usize>) -> Vec<String> {
        let rows = self.history.view(Moment { block, field }).unwrap().rows;
        let show = |row: &Row| {
            let marks =
                ["", "+"][usize::from(row.inserted)].to_owned() + ["", "*"][usize::from(row.used)];
            let index = row.index.map_or("-".to_owned(), |index| index.to_string());
            format!("{marks}{index} {} {}", row.name.unwrap_or(b"?").escape_ascii(), row.hits)
        };
        rows.iter().map(show).collect()
    }

    fn end(&self, id: u64) -> Option<End> {
        self.history.entry(EntryKey::Seen(EntryId(id))).unwrap().end
    }
}

/// An entry of 34 bytes.
fn insertion(name: u8) -> [u8; 5] {
    [0x40, 1, name, 1, b'v']
}

fn place(block: usize, field: Option<usize>) -> Place {
    Place { block, field, packet: 10 + block as u64 }
}

#[test]
fn the_table_can_be_stepped_through_by_field() {
    let mut direction = Direction::new(70);
    direction.feed(&[insertion(b'a'), insertion(b'b')].concat());
    direction.feed(&[&[0xbf][..], &insertion(b'c'), &[0x0f, 63 - 15, 0]].concat());
    direction.feed(&[0xbf]);
    assert_eq!(direction.rows(0, Some(0)), ["+62 a 0"]);
    assert_eq!(direction.rows(1, Some(0)), ["62 b 0", "*63 a 1"]);
    assert_eq!(direction.rows(1, Some(1)), ["+62 c 0", "63 b 0", "*- a 1"]);
    assert_eq!(direction.rows(1, None), ["+62 c 0", "*63 b 0", "*- a 1"]);
    assert_eq!(direction.rows(2, None), ["62 c 0", "*63 b 1"]);
    assert_eq!(direction.end(0), Some(End { place: place(1, Some(1)), cause: Cause::Evicted }));

    let (history, b) = (&direction.history, EntryKey::Seen(EntryId(1)));
    assert_eq!(history.entry(b).unwrap().origin, Origin::Inserted(place(0, Some(1))));
    let by_name = Use { place: place(1, Some(2)), name_only: true };
    assert_eq!(history.uses(b), [by_name, Use { place: place(2, Some(0)), name_only: false }]);
    assert_eq!(history.view(Moment { block: 0, field: Some(0) }).unwrap().occupancy.size, 34);
    assert_eq!(
        history.occupancy(2),
        Some(Occupancy { size: 68, limit: Some(70), unknown_tail: false })
    );
    assert!(history.view(Moment { block: 3, field: None }).is_none());
}

#[test]
fn a_gap_loses_the_entries_and_later_uses_show_unseen_ones() {
    let mut direction = Direction::new(4096);
    direction.feed(&insertion(b'a'));
    direction.decoder.forget(None);
    direction.feed(&insertion(b'b'));
    let block = direction.feed(&[&insertion(b'c')[..], &[0xc1]].concat());
    direction.feed(&[]);
    assert_eq!(direction.rows(0, None), ["+62 a 0"]);
    assert_eq!(direction.rows(1, None), ["+62 b 0", "64 ? 0", "- a 0"]);
    assert_eq!(direction.rows(2, None), ["+62 c 0", "63 b 0", "*65 ? 1"]);
    assert_eq!(direction.rows(3, None), ["62 c 0", "63 b 0"]);
    assert_eq!(direction.end(0), Some(End { place: place(1, None), cause: Cause::Lost }));
    assert_eq!(direction.history.uses(EntryKey::of(&block.fields[1]).unwrap()).len(), 1);
}

#[test]
fn a_smaller_setting_evicts_before_the_next_block() {
    let mut direction = Direction::new(4096);
    direction.feed(&[insertion(b'a'), insertion(b'b')].concat());
    direction.decoder.set_table_size(40);
    direction.feed(&[0xbe]);
    assert_eq!(direction.rows(1, Some(0)), ["*62 b 1", "- a 0"]);
    assert_eq!(direction.end(0), Some(End { place: place(1, None), cause: Cause::Evicted }));
}

#[test]
fn every_index_names_the_row_that_it_did_then_whatever_is_lost() {
    let mut rng = fastrand::Rng::with_seed(3);
    let mut direction = Direction::new(600);
    let mut encoder = Encoder::indexing_all_except(600, [""]);
    let mut blocks = Vec::new();
    for _ in 0..1500 {
        let texts: Vec<_> =
            (0..rng.usize(..8)).map(|_| [rng.u8(97..101), rng.u8(48..53)]).collect();
        let fields: Vec<_> =
            texts.iter().map(|t| Header { name: &t[..1], value: &t[1..] }).collect();
        let mut wire = Vec::new();
        encoder.encode(&fields, &mut wire);
        match rng.u8(..40) {
            0 => direction.decoder.forget(rng.bool().then_some(600)),
            _ => blocks.push(direction.feed(&wire)),
        }
    }
    let mut hits = HashMap::<_, usize>::default();
    for (number, block) in blocks.iter().enumerate() {
        for (position, field) in block.fields.iter().enumerate() {
            if field.representation.is_indexed() {
                let moment = Moment { block: number, field: Some(position) };
                let rows = direction.history.view(moment).unwrap().rows;
                let row = rows.iter().find(|row| row.index == Some(field.index)).unwrap();
                assert_eq!((row.name, row.value), (block.name(field), block.value(field)));
                assert_eq!(Some(row.key), EntryKey::of(field));
                assert_eq!(row.hits, *hits.entry(row.key).and_modify(|n| *n += 1).or_insert(1));
            }
        }
    }
    assert!(hits.keys().any(|key| matches!(key, EntryKey::Unseen(_))));
}

#[test]
fn a_block_of_eleven_fields_and_two_insertions_takes_under_170_bytes() {
    const BLOCKS: usize = 5000;
    let mut direction = Direction::new(4096);
    let mut encoder = Encoder::indexing_all_except(4096, [""]);
    for n in 0..BLOCKS {
        let (id, trace) = (format!("{n:016}"), format!("{n:032}"));
        let mut fields = vec![(":method", "GET"), (":scheme", "https"), (":path", "/")];
        fields.extend(["a", "b", "c", "d", "e", "f"].map(|name| (name, "same")));
        fields.extend([("x-request-id", &*id), ("x-trace", &*trace)]);
        let fields: Vec<_> = fields
            .iter()
            .map(|(n, v)| Header { name: n.as_bytes(), value: v.as_bytes() })
            .collect();
        let mut wire = Vec::new();
        encoder.encode(&fields, &mut wire);
        direction.feed(&wire);
    }
    let per_block = direction.history.memory() / BLOCKS;
    assert!(per_block < 170, "{per_block}");
}
