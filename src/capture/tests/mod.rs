mod files;
mod pcapng;

use std::io::{Read, Write};

use self::files::Order::{self, Little};
use self::files::{MICROSECONDS, MODIFIED, NANOSECONDS, lettered};
use super::window::Window;
use super::*;
use crate::limits;
use crate::testing::traffic::{Conversation, START};

#[derive(Debug, Default)]
struct Contents {
    times: Vec<i64>,
    links: Vec<u16>,
    packets: Vec<Vec<u8>>,
    original_lens: Vec<u32>,
    secrets: Vec<Vec<u8>>,
    warnings: Vec<String>,
}

impl Contents {
    fn letters(&self) -> String {
        String::from_utf8(self.packets.concat()).unwrap()
    }
}

fn read_all(inputs: &[Input]) -> Contents {
    let (mut capture, mut contents) = (Capture::open(inputs).unwrap(), Contents::default());
    while let Some(item) = capture.next_item() {
        match item {
            Item::Packet(packet) => {
                contents.times.push(packet.stamp.time.0);
                contents.links.push(packet.link.0);
                contents.packets.push(packet.data.to_vec());
                contents.original_lens.push(packet.original_len);
                assert_eq!(packet.stamp.packet, contents.packets.len() as u64);
            }
            Item::Secrets(secrets) => contents.secrets.push(secrets.0.to_vec()),
            Item::Warning(warning) => contents.warnings.push(warning),
            Item::Drained | Item::Idle => {}
        }
    }
    contents
}

fn memory(file: &[u8]) -> Input {
    Input::Memory(file.into())
}

fn read(file: &[u8]) -> Contents {
    read_all(&[memory(file)])
}

fn refusal(input: Input) -> String {
    Capture::open(&[input]).err().expect("the input is accepted").to_string()
}

#[test]
fn pcap_comes_in_both_byte_orders_and_resolutions() {
    for order in Order::BOTH {
        for (magic, unit) in [(MICROSECONDS, 1000), (NANOSECONDS, 1)] {
            // The upper bits of the link type announce a frame check sequence.
            let header = order.file_header(magic, 0x2400_0071);
            let contents = read(&[header, order.record(u32::MAX, 999_999, b"abc")].concat());
            assert_eq!(contents.times, [i64::from(u32::MAX) * 1_000_000_000 + 999_999 * unit]);
            assert_eq!((contents.letters(), contents.links), ("abc".to_owned(), vec![113]));
        }
    }
    let record = [Little.words(&[1, 0, 3, 3, 0, 0]), b"abc".to_vec()].concat();
    assert_eq!(read(&[Little.file_header(MODIFIED, 1), record].concat()).letters(), "abc");
}

#[test]
fn a_snapped_packet_keeps_its_length_on_the_wire() {
    let mut talk = Conversation::new();
    talk.client("abcd").packets[0].snapped = 3;
    let contents = read_all(&[talk.input()]);
    assert_eq!(contents.packets, [&talk.packets[0].ethernet()[..55]]);
    assert_eq!((contents.original_lens, contents.times), (vec![58], vec![START.0]));
}

#[test]
fn files_joined_with_cat_are_one_file() {
    let second = [Order::Big.file_header(NANOSECONDS, 101), Order::Big.record(3, 0, b"c")].concat();
    let contents = read(&[lettered("ab", &[1, 2]), second].concat());
    assert_eq!((contents.letters(), contents.links), ("abc".to_owned(), vec![1, 1, 101]));
}

#[test]
fn a_cut_file_gives_all_before_the_cut_and_a_warning() {
    let file = lettered("abc", &[1, 2, 3]);
    for len in 24..=file.len() {
        let (contents, whole) = (read(&file[..len]), (len - 24) / 17);
        assert_eq!(contents.letters(), "abc"[..whole]);
        assert_eq!(contents.warnings.len(), usize::from((len - 24) % 17 != 0));
    }
    let warning = "the capture is cut off inside a packet at byte 58, after 2 packets";
    assert_eq!(read(&file[..60]).warnings, [warning]);
}

#[test]
fn damage_ends_a_file_and_is_named() {
    let after_one_packet = |tail: &[u8]| {
        let contents = read(&[&lettered("a", &[1]), tail].concat());
        assert_eq!(contents.letters(), "a");
        contents.warnings.concat()
    };
    assert!(after_one_packet(&Little.words(&[1, 0, u32::MAX, 0])).contains("packet length limit"));
    assert!(after_one_packet(&[0; 4096]).contains("only zeros"));
}

#[test]
fn what_is_not_a_capture_is_refused_in_one_sentence() {
    assert_eq!(refusal(memory(b"")), "the capture is empty");
    assert_eq!(refusal(memory(b"hi")), "the capture is not a pcap or pcapng capture");
    assert!(refusal(memory(&lettered("", &[])[..10])).contains("ends inside its file header"));
    assert!(refusal(memory(b"CLIENT_RANDOM 00 00")).contains("--keylog"));
    assert!(refusal(memory(b"\xfd7zXZ\0")).contains("unpack it first"));
    let folder = tempfile::tempdir().unwrap();
    assert!(refusal(Input::File(folder.path().into())).contains("is a directory"));
    let missing = refusal(Input::File(folder.path().join("no\x1b[2Jsuch")));
    assert!(missing.starts_with("cannot read ") && !missing.contains('\x1b'), "{missing:?}");
    assert!(matches!(Capture::open(&[Input::Stdin, Input::Stdin]), Err(OpenError::StdinTwice)));
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

fn lz4(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn compression_is_undone_over_several_members_and_layers() {
    let file = lettered("abc", &[1, 2, 3]);
    for compress in [gzip, zstd, lz4] {
        // The first member ends inside the magic number.
        let members = [&file[..2], &[], &file[2..50], &file[50..]].map(compress).concat();
        let contents = read(&members);
        assert_eq!((contents.letters(), contents.warnings), ("abc".to_owned(), vec![]));
    }
    let skippable_frame = Little.words(&[0x184d_2a50, 4, 0]);
    assert_eq!(read(&[skippable_frame, zstd(&file)].concat()).letters(), "abc");
    let layered = gzip(&zstd(&lz4(&file)));
    assert_eq!(read(&layered).letters(), "abc");
    assert!(refusal(memory(&gzip(&layered))).contains("compression depth limit"));
}

#[test]
fn lz4_frames_of_every_kind_may_follow_each_other() {
    let file = lettered("abc", &[1, 2, 3]);
    let skippable = Little.words(&[0x184d_2a57, 4, 0]);
    let legacy = |bytes| {
        let block = lz4_flex::block::compress(bytes);
        [Little.words(&[0x184c_2102, block.len() as u32]), block].concat()
    };
    let (first, second, third) = (lz4(&file[..20]), legacy(&file[20..40]), lz4(&file[40..50]));
    let frames =
        [&skippable[..], &first, &skippable, &second, &third, &legacy(&file[50..]), &skippable]
            .concat();
    let contents = read(&frames);
    assert_eq!((contents.letters(), contents.warnings), ("abc".to_owned(), vec![]));
}

#[test]
fn other_capture_formats_are_named_with_their_converter() {
    let erf = [0, 0, 0, 0, 0, 0, 0, 0x60, 2, 4, 0, 80, 0, 0, 0, 60];
    for (start, name) in [(&b"snoop\0\0\0"[..], "snoop"), (b"GMBU", "NetMon"), (&erf, "ERF")] {
        let refusal = refusal(memory(start));
        assert!(refusal.contains(name) && refusal.contains("editcap"), "{refusal}");
    }
}

/// Packets of random bytes, from empty to larger than the read buffer.
fn large_packets() -> (Vec<Vec<u8>>, Vec<u8>) {
    let mut rng = fastrand::Rng::with_seed(1);
    let lens = (0..400).map(|n| if n == 200 { 700_000 } else { n * 37 % 3000 });
    let packets: Vec<Vec<u8>> = lens.map(|len| (0..len).map(|_| rng.u8(..)).collect()).collect();
    let records = packets.iter().flat_map(|packet| Little.record(1, 0, packet));
    let file = Little.file_header(MICROSECONDS, 1).into_iter().chain(records).collect();
    (packets, file)
}

#[test]
fn a_cut_compressed_file_gives_what_came_before() {
    let (packets, file) = large_packets();
    for compress in [gzip, zstd, lz4] {
        let compressed: Vec<_> = file.chunks(100_000).flat_map(compress).collect();
        let contents = read(&compressed[..compressed.len() - 5000]);
        assert!((300..400).contains(&contents.packets.len()));
        assert!(packets.starts_with(&contents.packets));
        assert_eq!(contents.warnings.len(), 1);
    }
}

#[test]
fn a_packet_stays_valid_in_its_buffer_and_can_be_read_again_from_its_place() {
    let (packets, file) = large_packets();
    let mut on_disk = tempfile::NamedTempFile::new().unwrap();
    on_disk.write_all(&file).unwrap();
    let mut capture = Capture::open(&[Input::File(on_disk.path().into())]).unwrap();
    let (mut held, mut count) = (VecDeque::new(), 0);
    while let Some(item) = capture.next_item() {
        let Item::Packet(packet) = item else { continue };
        assert!(file[packet.place.unwrap().offset as usize..].starts_with(&packets[count]));
        held.push_back((packet.buffer.clone(), range_within(packet.buffer, packet.data), count));
        count += 1;
        if held.len() > 50 {
            let (buffer, range, index) = held.pop_front().unwrap();
            assert!(buffer[range.unwrap()] == packets[index]);
        }
    }
    assert_eq!(count, packets.len());
    assert_eq!(Some(capture.progress().bytes_read()), capture.progress().total());
}

#[test]
fn the_largest_packet_allowed_is_read() {
    let packet = vec![1; limits::CAPTURE_BLOCK];
    let contents = read(&[lettered("", &[]), Little.record(1, 0, &packet)].concat());
    assert!(contents.packets == [packet]);
}

#[test]
fn short_and_interrupted_reads_lose_nothing() {
    struct Trickle(u8);
    impl Read for Trickle {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            self.0 += 1;
            out[0] = self.0;
            if self.0.is_multiple_of(2) { Err(io::ErrorKind::Interrupted.into()) } else { Ok(1) }
        }
    }
    let mut window = Window::new(Box::new(Trickle(0)));
    for _ in 0..3 {
        assert_eq!(window.fill(3).unwrap(), 1);
    }
    assert_eq!(window.unread(), [1, 3, 5]);
}

#[cfg(unix)]
#[test]
fn a_pipe_gives_each_packet_as_it_comes_and_reports_silence() {
    use std::os::fd::AsRawFd;

    let (reader, mut writer) = io::pipe().unwrap();
    let file = lettered("ab", &[1, 2]);
    writer.write_all(&file[..45]).unwrap();
    let input = Input::File(format!("/dev/fd/{}", reader.as_raw_fd()).into());
    let mut capture = Capture::open(&[input]).unwrap();
    let mut next = || loop {
        match capture.next_item() {
            Some(Item::Drained) => {}
            Some(Item::Packet(packet)) => break String::from_utf8_lossy(packet.data).into_owned(),
            other => break format!("{other:?}"),
        }
    };
    assert_eq!([next(), next()], ["a", "Some(Idle)"]);
    writer.write_all(&file[45..]).unwrap();
    drop(writer);
    let rest = std::iter::repeat_with(next).filter(|item| item != "Some(Idle)");
    assert_eq!(rest.take(2).collect::<Vec<_>>(), ["b", "None"]);
}

#[test]
fn several_files_merge_by_time_in_whatever_order_they_are_named() {
    let mut inputs = [
        memory(&lettered("ace", &[1, 3, 5])),
        memory(&gzip(&lettered("bdf", &[2, 4, 5]))),
        memory(&lettered("gh", &[5, 6])),
        memory(&lettered("", &[])),
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..20 {
        assert_eq!(read_all(&inputs).letters(), "abcdefgh");
        rng.shuffle(&mut inputs);
    }
}

#[test]
fn a_file_keeps_its_own_order_and_its_damage_spares_the_others() {
    let cut = lettered("xy", &[4, 6]);
    let inputs = [memory(&lettered("abc", &[3, 1, 9])), memory(&cut[..cut.len() - 1])];
    let contents = read_all(&inputs);
    assert_eq!((contents.letters(), contents.warnings.len()), ("abxc".to_owned(), 1));
}
