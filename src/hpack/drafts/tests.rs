//! The rules that no outside vector exercises, and each format's own faults.

use crate::compression::error::DraftFault;
use crate::compression::history::{Cause, History, Moment, Origin, Row};
use crate::compression::{Block, ErrorKind};
use crate::hpack::codec::{Decoder, TableSize};
use crate::hpack::{Codec, Context};

struct Requests {
    decoder: Decoder,
    history: History,
    block: Block,
}

impl Requests {
    fn new(codec: Codec, table_size: u64) -> Self {
        let decoder = Decoder::new(codec, Context::Request, TableSize::new(table_size).unwrap());
        Self { decoder, history: codec.history(Context::Request), block: Block::explained() }
    }

    /// The fields of a block, given in hex with spaces.
    fn decode(&mut self, digits: &str) -> Vec<String> {
        let wire = hex::decode(digits.replace(' ', "")).unwrap();
        self.decoder.decode(&wire, 1, &mut self.block);
        self.history.push(&self.block, 1);
        let headers = self.block.fields.iter().map(|field| self.block.header(field).unwrap());
        headers.map(|h| format!("{}={}", h.name.escape_ascii(), h.value.escape_ascii())).collect()
    }

    fn rows(&self) -> Vec<Row<'_>> {
        self.history.view(Moment { block: self.history.len() - 1, field: None }).unwrap().rows
    }

    /// The table's names by rising index, starred where referenced.
    fn table(&self) -> Vec<String> {
        let show =
            |row: &Row| "*".repeat(row.groups.len()) + str::from_utf8(row.name.unwrap()).unwrap();
        self.rows().iter().filter(|row| row.index.is_some()).map(show).collect()
    }
}

/// In draft-00 and draft-03: appends a=1 and b=2, which fill a table of 68 bytes.
const A_AND_B: &str = "40 0161 0131  40 0162 0132";

#[test]
fn an_evicted_reference_is_still_output_in_draft_00_but_not_in_draft_03() {
    for (codec, output) in
        [(Codec::Draft00, vec!["a=1", "b=2", "c=3"]), (Codec::Draft03, vec!["c=3", "b=2"])]
    {
        let mut requests = Requests::new(codec, 68);
        requests.decode(A_AND_B);
        assert_eq!(requests.decode("40 0163 0133"), output);
        assert_eq!(requests.decode(""), ["b=2", "c=3"]);
    }
}

#[test]
fn a_draft_00_toggle_matches_the_index_that_a_member_joined_with() {
    let mut requests = Requests::new(Codec::Draft00, 68);
    requests.decode(A_AND_B);
    // b joined as 1 and is now 0; c joins as 1. The toggle removes both.
    assert_eq!(requests.decode("40 0163 0133  81"), ["a=1"]);
    assert_eq!(requests.table(), ["b", "c"]);
}

#[test]
fn a_substitute_takes_the_place_of_its_entry() {
    let mut requests = Requests::new(Codec::Draft03, 4096);
    assert_eq!(requests.decode("00 0161 01 0131"), ["a=1"]);
    assert_eq!(requests.table()[..3], [":scheme", "*a", ":host"]);
    let old = requests.rows().pop().unwrap();
    assert_eq!((old.origin, old.end.unwrap().cause), (Origin::Initial, Cause::Substituted));
}

#[test]
fn a_substitute_that_evicts_its_own_place_stays_in_draft_03_and_goes_in_draft_00() {
    for (codec, table) in [(Codec::Draft00, ["*b"]), (Codec::Draft03, ["*c"])] {
        let mut requests = Requests::new(codec, 68);
        requests.decode(A_AND_B);
        requests.decode("00 0163 00 023333");
        assert_eq!(requests.table(), table);
    }
}

#[test]
fn an_oversized_entry_is_emitted_and_empties_the_table() {
    let literal = format!("0163 28{}", "33".repeat(40));
    for codec in [Codec::Draft00, Codec::Draft03, Codec::Draft07] {
        let mut requests = Requests::new(codec, 68);
        requests.decode(A_AND_B);
        assert!(requests.decode(&format!("40 {literal}")).iter().any(|f| f.starts_with("c=333")));
        assert!(requests.table().is_empty() && requests.decode("").is_empty());
    }
}

#[test]
fn a_static_entry_is_copied_and_a_never_indexed_literal_is_not() {
    let mut requests = Requests::new(Codec::Draft07, 4096);
    assert_eq!(requests.decode("82  10 0161 0131"), [":method=GET", "a=1"]);
    assert_eq!(requests.table(), ["*:method"]);
    assert!(requests.decode("30").is_empty());
    assert_eq!(requests.table(), [":method"]);
}

#[test]
fn delta_copies_its_group_twice_and_ephemeral_toggles_leave_it_alone() {
    let mut requests = Requests::new(Codec::Delta, 4096);
    assert_eq!(requests.decode("07  0001 0001 0003"), [":scheme=http", ":method=get"]);
    assert_eq!(requests.table(), [":method", ":scheme", "*:scheme", "*:method"]);
    assert_eq!((requests.rows()[2].index, &requests.rows()[2].groups[..]), (Some(67), &[7][..]));
    // The second copies share the static table's values.
    assert_eq!(requests.block.table.size, 7);
    let hidden_and_added = requests.decode("07  0100 0043  0300 0001 0000");
    assert_eq!(hidden_and_added, [":path=/", ":scheme=http", ":method=get"]);
    assert_eq!(requests.decode("07"), [":scheme=http", ":method=get"]);
    assert!(requests.decode("08").is_empty());
}

#[test]
fn a_fault_is_named_with_its_byte() {
    use DraftFault::*;
    let cases: [(Codec, &str, usize, ErrorKind); 14] = [
        (Codec::Delta, "", 0, NoGroup.into()),
        (Codec::Delta, "00 0800", 1, Opcode(8).into()),
        (Codec::Delta, "00 0001 0001", 5, ErrorKind::Truncated),
        (Codec::Delta, "00 0000 0041", 3, NoSuchEntry(65).into()),
        (Codec::Delta, "00 0200 0001 0002", 3, RangeOrder { first: 1, second: 2 }.into()),
        (Codec::Delta, "00 0400 0001 91", 5, Padding.into()),
        (Codec::Draft00, "80 a6", 1, NoSuchEntry(38).into()),
        (Codec::Draft00, "61 ffffffffff01", 0, ErrorKind::IntegerOverflow),
        (Codec::Draft03, "01 1e 00", 0, NoSuchEntry(30).into()),
        (Codec::Draft04, "41 81ff", 1, ErrorKind::HuffmanPadding),
        (Codec::Draft04, "bb", 0, NoSuchEntry(59).into()),
        (Codec::Draft07, "82 80", 1, ErrorKind::ZeroIndex),
        (Codec::Draft07, "31", 0, ContextUpdate(0x31).into()),
        (Codec::Draft07, "2f f21f", 0, ErrorKind::SizeUpdateTooLarge { size: 4097, allowed: 4096 }),
    ];
    for (codec, wire, offset, kind) in cases {
        let mut requests = Requests::new(codec, 4096);
        requests.decode(wire);
        let errors: Vec<_> = requests.block.errors.iter().map(|e| (e.offset, e.kind)).collect();
        assert_eq!(errors, [(offset, kind)], "{codec} {wire}");
    }
}

#[test]
fn endless_toggles_stop_at_the_list_limit() {
    let ranges = format!("02ff{}", "00400000".repeat(256)).repeat(9);
    for (codec, wire) in
        [(Codec::Delta, format!("00{ranges}")), (Codec::Draft03, "80".repeat(200_000))]
    {
        let mut requests = Requests::new(codec, 4096);
        requests.decode(&wire);
        assert_eq!(requests.block.errors[0].kind, ErrorKind::ListTooLarge);
    }
}
