//! The specification's examples, other encoders' files, and the size to match.

use super::Decoder;
use super::interop::{self, Sections};
use super::syntax::DecoderInstruction;
use crate::compression::block::Source;
use crate::compression::{Block, EntryId};
use crate::testing::{corpus, entries};

/// Appendix B.2 to B.5.
#[test]
fn the_examples_give_each_field_its_entry_and_packet() {
    let (mut decoder, mut block) = (Decoder::default(), Block::explained());
    decoder.allow(220);
    let instruct = |decoder: &mut Decoder, digits: &str, packet| {
        let mut block = Block::explained();
        for byte in hex::decode(digits).unwrap() {
            decoder.instructions(&[byte], packet, &mut block, &mut Vec::new());
        }
        (block.table.size, block.evictions)
    };
    let first = "3fbd01c00f7777772e6578616d706c652e636f6dc10c2f73616d706c652f70617468";
    assert_eq!(instruct(&mut decoder, first, 1), (106, 0));
    decoder.section(b"\x03\x81\x10\x11", 4, 2, &mut block);
    assert_eq!(block.get(b":path"), Some(&b"/sample/path"[..]));
    assert_eq!(decoder.acknowledge(DecoderInstruction::SectionAcknowledgment(4)), None);
    assert_eq!(decoder.known_received(), 2);
    let literal = "4a637573746f6d2d6b65790c637573746f6d2d76616c7565";
    assert_eq!(instruct(&mut decoder, literal, 3), (160, 0));
    let blocked = b"\x05\x00\x80\xc1\x81";
    assert!(decoder.wait(blocked, 8, 4).is_some());
    assert_eq!(instruct(&mut decoder, "02", 5), (217, 0));
    decoder.section(blocked, 8, 4, &mut block);
    let sources: Vec<_> = block.fields.iter().map(|field| field.source).collect();
    let dynamic = |entry, packet| Source::Dynamic { entry: EntryId(entry), packet };
    assert_eq!(sources, [dynamic(3, 5), Source::Static, dynamic(2, 3)]);
    assert_eq!(instruct(&mut decoder, "810d637573746f6d2d76616c756532", 6), (215, 1));
}

fn qif_of(file: &[u8], capacity: u32) -> Vec<u8> {
    let mut sections = Sections::default();
    sections.decode(file, capacity).unwrap();
    sections.qif().flatten().copied().collect()
}

fn listed(name: &str) -> Vec<crate::compression::HeaderList> {
    interop::parse_qif(&std::fs::read(corpus(&format!("codecs/qpack/{name}.qif"))).unwrap())
        .unwrap()
}

#[test]
#[ignore = "reads the outside corpus"]
fn every_interop_file_decodes_to_its_list() {
    let folders = entries(corpus("codecs/qpack")).into_iter().filter(|path| path.is_dir());
    let paths: Vec<_> = folders.flat_map(entries).collect();
    assert!(!paths.is_empty());
    for path in paths {
        let name: Vec<_> = path.file_name().unwrap().to_str().unwrap().split('.').collect();
        let qif = qif_of(&std::fs::read(&path).unwrap(), name[2].parse().unwrap());
        assert!(interop::parse_qif(&qif).unwrap() == listed(name[0]), "{path:?}");
    }
}

#[test]
#[ignore = "reads the outside corpus"]
fn our_file_is_no_larger_than_any_other() {
    let lists = listed("fb-req");
    let file = interop::encode(&lists, 4096);
    assert!(interop::parse_qif(&qif_of(&file, 4096)).unwrap() == lists);
    assert!(file.len() <= 55_844, "{}", file.len());
}
