use super::Decoder;
use crate::compression::block::Source;
use crate::compression::{Block, ChangeKind, EntryId, ErrorKind};

/// A literal with incremental indexing and a new name.
fn insertion(name: &str, value: &str) -> Vec<u8> {
    [&[0x40, name.len() as u8], name.as_bytes(), &[value.len() as u8], value.as_bytes()].concat()
}

fn decode(decoder: &mut Decoder, wire: &[u8]) -> Block {
    let mut block = Block::explained();
    decoder.decode(wire, 7, &mut block);
    block
}

fn lines(block: &Block) -> Vec<String> {
    let show = |text: Option<&[u8]>| String::from_utf8_lossy(text.unwrap_or(b"?")).into_owned();
    block.fields.iter().map(|f| show(block.name(f)) + "=" + &show(block.value(f))).collect()
}

fn faults(block: &Block) -> Vec<ErrorKind> {
    block.errors.iter().map(|error| error.kind).collect()
}

#[test]
fn a_field_names_its_entry_and_the_packet_that_inserted_it() {
    let mut decoder = Decoder::new(4096);
    decode(&mut decoder, &insertion("a", "1"));
    let block = decode(&mut decoder, &[0x82, 0xbe]);
    assert_eq!(lines(&block), [":method=GET", "a=1"]);
    assert_eq!(block.fields[1].source, Source::Dynamic { entry: EntryId(0), packet: 7 });
    assert_eq!(block.fields[1].wire, 1..2);
}

#[test]
fn an_entry_may_take_the_name_of_the_one_that_it_evicts() {
    let mut decoder = Decoder::new(40);
    decode(&mut decoder, &insertion("name", "1"));
    let block = decode(&mut decoder, &[0x7e, 1, b'2', 0xbe]);
    assert_eq!(lines(&block), ["name=2", "name=2"]);
    assert!(matches!(block.changes[0].kind, ChangeKind::Evict(e) if e.id == EntryId(0)));
    assert_eq!(block.table.entries, 1..2);
}

#[test]
fn an_oversized_entry_empties_the_table() {
    let mut decoder = Decoder::new(40);
    let block = decode(&mut decoder, &[insertion("a", "1"), insertion("a", "too large")].concat());
    assert_eq!((block.table.size, faults(&block)), (0, vec![]));
    assert_eq!(
        faults(&decode(&mut decoder, &[0xbe])),
        [ErrorKind::BadIndex { index: 62, last: 61 }]
    );
}

#[test]
fn an_unseen_entry_keeps_its_number_as_it_ages_and_lends_it_with_its_name() {
    let mut decoder = Decoder::new(4096);
    decoder.forget(None);
    let block = decode(&mut decoder, &[0xbe, 0x7e, 1, b'v', 0xbf, 0xbe, 0xc0]);
    assert_eq!(lines(&block), ["?=?", "?=v", "?=?", "?=v", "?=?"]);
    let numbers: Vec<_> = block.fields.iter().map(|f| f.unknown_entry.unwrap().get()).collect();
    assert_eq!(numbers, [1, 1, 1, 1, 2]);
    decoder.forget(None);
    assert_eq!(decode(&mut decoder, &[0xbe]).fields[0].unknown_entry.unwrap().get(), 3);
}

#[test]
fn a_table_with_an_unseen_limit_is_not_evicted_at_4096() {
    let mut decoder = Decoder::new(4096);
    decoder.forget(None);
    for n in 0..60 {
        decode(&mut decoder, &insertion(&format!("n{n}"), &"v".repeat(100)));
    }
    assert!(lines(&decode(&mut decoder, &[0x80 | (62 + 59)]))[0].starts_with("n0=v"));
}

#[test]
fn the_table_is_whole_again_once_a_known_entry_is_evicted() {
    let mut decoder = Decoder::new(4096);
    decoder.forget(Some(70));
    assert!(decode(&mut decoder, &insertion("a", "1").repeat(2)).table.unknown_tail);
    assert!(!decode(&mut decoder, &insertion("a", "1")).table.unknown_tail);
}

#[test]
fn decoding_goes_on_where_the_state_is_certain_and_forgets_where_it_is_not() {
    let mut decoder = Decoder::new(4096);
    let block = decode(&mut decoder, &[&[0x80][..], &insertion("a", "1"), &[0x3f, 0x01]].concat());
    assert_eq!(lines(&block), ["?=?", "a=1"]);
    assert_eq!(faults(&block), [ErrorKind::ZeroIndex, ErrorKind::SizeUpdateMisplaced]);
    assert_eq!(faults(&decode(&mut decoder, &[0x40, 9, b'x'])), [ErrorKind::Truncated]);
    let block = decode(&mut decoder, &[0xbe]);
    assert_eq!((lines(&block), faults(&block)), (vec!["?=?".to_owned()], vec![]));
}

#[test]
fn a_large_entry_used_endlessly_stops_at_the_list_limit() {
    let wire = [insertion("a", &"v".repeat(120)), vec![0xbe; 1_000_000]].concat();
    let block = decode(&mut Decoder::new(4096), &wire);
    assert_eq!(faults(&block), [ErrorKind::ListTooLarge]);
    assert!(block.memory() < 4 * crate::limits::HEADER_LIST);
}
