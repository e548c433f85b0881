use super::*;
use crate::testing::{corpus, entries};

const TSRESOL: u16 = 9;
const TSOFFSET: u16 = 14;

/// A section with one Ethernet interface and these blocks.
fn read_blocks(order: Order, blocks: &[Vec<u8>]) -> Contents {
    read(&[order.section(), order.interface(1, 0, &[]), blocks.concat()].concat())
}

#[test]
fn each_section_has_its_own_byte_order_and_interfaces() {
    let big = Order::Big;
    let contents = read_blocks(
        Little,
        &[
            Little.interface(113, 0, &[]),
            Little.packet(1, 1, b"a"),
            Little.block(0x0bad, b"a custom block"),
            Little.packet(0, 2, b"bc"),
            big.section(),
            big.interface(101, 0, &[]),
            big.packet(0, 3, b"d"),
            big.packet(1, 4, b"e"),
        ],
    );
    assert_eq!(
        (contents.letters(), &contents.links),
        ("abcd".to_owned(), &vec![113, LinkType::NO_PACKET.0, 1, 101])
    );
    assert!(contents.warnings[0].contains("names interface 1"));
}

#[test]
fn time_follows_the_interfaces_resolution_and_offset() {
    const SECOND: i64 = 1_000_000_000;
    for order in Order::BOTH {
        let time = |resolution: u8, offset: i64, ticks: u64| {
            let offset = order.option(TSOFFSET, &order.number(offset as u64, 8));
            let options = [order.option(2, b"eth0."), order.option(TSRESOL, &[resolution]), offset];
            let interface = order.interface(1, 0, &options.concat());
            read_blocks(order, &[interface, order.packet(1, ticks, b"a")]).times[0]
        };
        assert_eq!(read_blocks(order, &[order.packet(0, 7, b"a")]).times, [7000]);
        assert_eq!(time(9, 0, 5_000_000_000 * SECOND as u64 + 1), 5_000_000_000 * SECOND + 1);
        assert_eq!(time(12, 0, 5000), 5);
        assert_eq!(time(0x80 | 10, 0, 1024 + 512), SECOND * 3 / 2);
        assert_eq!(time(0, -100, 250), 150 * SECOND);
        assert_eq!(time(0, i64::MAX, u64::MAX), i64::MAX);
        assert_eq!([time(0x7f, 0, u64::MAX), time(0xff, 0, u64::MAX)], [0, 0]);
    }
}

#[test]
fn simple_and_obsolete_packet_blocks_are_packets() {
    for order in Order::BOTH {
        let simple = |len, data: &[u8]| order.block(3, &[&order.words(&[len]), data].concat());
        let obsolete = [order.halves(0, 9), order.words(&[0, 5, 1, 1]), b"a".to_vec()].concat();
        let blocks = [order.block(2, &obsolete), simple(2, b"bc"), simple(100, b"def")];
        let contents =
            read(&[order.section(), order.interface(1, 3, &[]), blocks.concat()].concat());
        assert_eq!(contents.letters(), "abcdef");
        assert_eq!((contents.original_lens, contents.times), (vec![1, 2, 100], vec![5000; 3]));
    }
}

#[test]
fn only_tls_secrets_are_given_and_without_their_padding() {
    for order in Order::BOTH {
        let secrets = |kind| order.block(10, &[&order.words(&[kind, 5]), &b"hush\n"[..]].concat());
        let contents = read_blocks(order, &[secrets(0x5747_4b4c), secrets(0x544c_534b)]);
        assert_eq!(contents.secrets, [b"hush\n"]);
    }
    assert_eq!(format!("{:?}", Secrets(b"hush\n")), "5 bytes of secrets");
}

#[test]
fn debug_shows_nothing_of_a_secrets_block() {
    let secrets = Little.block(10, &[&Little.words(&[0x544c_534b, 4]), &[199; 4][..]].concat());
    let blocks =
        [Little.section(), Little.interface(1, 0, &[]), secrets, Little.packet(0, 0, b"a")];
    let inputs = [memory(&blocks.concat())];
    let (mut capture, mut shown) = (Capture::open(&inputs).unwrap(), format!("{inputs:?}"));
    while let Some(item) = capture.next_item() {
        shown += &format!("{item:?}");
    }
    assert!(shown.contains("packet 1") && !shown.contains("199"), "{shown}");
}

#[test]
fn only_the_major_version_of_a_section_matters() {
    for order in Order::BOTH {
        let read_version = |major, minor| {
            let mut section = order.section();
            section[12..16].copy_from_slice(&order.halves(major, minor));
            read(&[section, order.interface(1, 0, &[]), order.packet(0, 0, b"a")].concat())
        };
        assert_eq!(read_version(1, 2).letters(), "a");
        let later = read_version(2, 1);
        assert!(later.packets.is_empty() && later.warnings[0].contains("pcapng version 2"));
    }
}

#[test]
fn a_flaw_in_options_costs_no_packet() {
    let overlong = Little.halves(1, 500);
    let packet = [Little.words(&[1, 0, 0, 4, 4]), b"abcd".to_vec(), overlong.clone()].concat();
    let blocks = [Little.interface(1, 0, &overlong), Little.block(6, &packet)];
    assert_eq!(read_blocks(Little, &blocks).letters(), "abcd");
}

#[test]
fn damage_is_named_and_not_taken_for_a_cut() {
    let mut wrong_trailer = Little.packet(0, 0, b"b");
    *wrong_trailer.last_mut().unwrap() = 1;
    let overlong_secrets = [Little.words(&[0x544c_534b, 500]), b"hush".to_vec()].concat();
    let cases = [
        (Little.block(6, &Little.words(&[0, 0, 0, 500, 500, 0])), "lengths do not agree"),
        (wrong_trailer, "lengths do not agree"),
        (Little.words(&[6, 8, 8]), "lengths do not agree"),
        (Little.words(&[6, 0xffff_fffc, 0]), "packet length limit"),
        (Little.block(6, &[]), "type 0x6 is malformed"),
        (Little.block(10, &overlong_secrets), "type 0xa is malformed"),
        (vec![0; 64], "only zeros"),
        (Little.interface(1, 0, &[]).repeat(limits::INTERFACES), "limit of 65536 interfaces"),
    ];
    for (damage, expected) in cases {
        let contents = read_blocks(Little, &[Little.packet(0, 0, b"a"), damage]);
        assert_eq!(contents.letters(), "a");
        assert!(contents.warnings.concat().contains(expected), "{:?}", contents.warnings);
    }
}

#[test]
#[ignore = "needs H2SCOPE_CORPUS"]
fn each_file_of_the_corpus_gives_its_packets_in_both_byte_orders() {
    let little = entries(corpus("formats/pcapng/output_le")).into_iter().flat_map(entries);
    let big = entries(corpus("formats/pcapng/output_be")).into_iter().flat_map(entries);
    let pairs = little.zip(big).filter(|(path, _)| path.extension().unwrap() == "pcapng");
    let pairs: Vec<_> = pairs.map(<[_; 2]>::from).collect();
    assert!(pairs.len() >= 24);
    for paths in pairs {
        let [little, big] = paths.map(|path| {
            let listing = std::fs::read_to_string(path.with_extension("txt")).unwrap();
            let counts = listing.lines().filter_map(|line| line.trim().split_once(": "));
            let counts =
                counts.filter(|(block, _)| matches!(*block, "EPB" | "SPB" | "PB" | "CB" | "DCB"));
            let listed: usize = counts.map(|(_, count)| count.parse::<usize>().unwrap()).sum();
            let contents = read_all(&[Input::File(path.clone())]);
            assert_eq!((contents.packets.len(), &contents.warnings), (listed, &vec![]), "{path:?}");
            contents
        });
        assert_eq!((little.packets, little.times), (big.packets, big.times));
    }
}
