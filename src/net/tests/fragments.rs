use super::*;

/// The bytes of a datagram in each fragment.
const PIECE: usize = 32;

fn split(body: &[u8], wrap: impl Fn(u16, bool, &[u8]) -> Vec<u8>) -> Vec<Vec<u8>> {
    let pieces = body.chunks(PIECE).zip((0..).step_by(PIECE));
    pieces.map(|(piece, at)| wrap(at as u16, at + PIECE < body.len(), piece)).collect()
}

fn fragment4(protocol: u8, id: u16, offset: u16, more: bool, piece: &[u8]) -> Vec<u8> {
    let mut packet = ipv4(protocol, piece);
    packet[4..6].copy_from_slice(&id.to_be_bytes());
    packet[6..8].copy_from_slice(&(u16::from(more) << 13 | offset >> 3).to_be_bytes());
    packet
}

fn fragments4(protocol: u8, body: &[u8]) -> Vec<Vec<u8>> {
    split(body, |offset, more, piece| fragment4(protocol, 7, offset, more, piece))
}

fn fragments6(next: u8, body: &[u8]) -> Vec<Vec<u8>> {
    split(body, |offset, more, piece| {
        let header = format!("{next:02x}00 {:04x} 00000007", offset | u16::from(more));
        ipv6(44, &behind(&header, piece))
    })
}

fn feed(unwrapper: &mut Unwrapper, packet: &[u8]) -> Result<Found, NotTcp> {
    unwrapper.unwrap(frame(LinkType::RAW, packet), &mut |_, _| {}, Found::of)
}

#[test]
fn the_last_fragment_to_arrive_gives_the_segment() {
    let options = behind("0600 010400000000", &tcp(PAYLOAD));
    let tunnel = udp(2152, &behind("30ff 0000 00000001", &inner6()));
    let datagrams = [
        (fragments4(6, &tcp(PAYLOAD)), V4),
        (fragments6(60, &options), V6),
        (fragments4(17, &tunnel), V6),
        (fragments4(4, &inner()).iter().flat_map(|packet| fragments6(4, packet)).collect(), V4),
    ];
    let mut rng = fastrand::Rng::with_seed(1);
    for (number, (mut packets, ends)) in datagrams.into_iter().enumerate() {
        // The outer datagrams of the nested case share an id, so their order has to stay.
        for _ in 0..if number < 3 { 20 } else { 1 } {
            let unwrapper = &mut Unwrapper::default();
            let found = packets.iter().map(|packet| feed(unwrapper, packet));
            assert_eq!(found.collect::<Vec<_>>().pop(), Some(Found::whole(ends)), "case {number}");
            rng.shuffle(&mut packets);
        }
    }
}

#[test]
fn a_first_fragment_alone_gives_the_start_of_the_segment_without_its_fin() {
    let found = unwrap(LinkType::RAW, &fragments4(6, &tcp(PAYLOAD))[0]).unwrap();
    assert_eq!((&found.payload[..], found.missing, found.fin), (&PAYLOAD[..8], 0, false));
}

/// What the first fragment of another datagram with the same id gives.
fn stranger(unwrapper: &mut Unwrapper, seconds_later: i64) -> Vec<u8> {
    let packet = &fragments4(6, &tcp(b"stranger, and more of it"))[0];
    let time = crate::time::Timestamp(START.0 + seconds_later * 1_000_000_000);
    let frame = Frame { time, ..frame(LinkType::RAW, packet) };
    unwrapper.unwrap(frame, &mut |_, _| {}, Found::of).unwrap().payload
}

#[test]
fn a_leftover_fragment_does_not_complete_a_stranger() {
    let [first, last] = &fragments4(6, &tcp(PAYLOAD))[..] else { panic!("not two fragments") };
    let after = |packets: &[&Vec<u8>]| {
        let mut unwrapper = Unwrapper::default();
        packets.iter().for_each(|packet| drop(feed(&mut unwrapper, packet)));
        unwrapper
    };
    assert_eq!(stranger(&mut after(&[first]), 0), b"stranger");
    assert_eq!(stranger(&mut after(&[last]), 31), b"stranger");
    assert_eq!(stranger(&mut after(&[first, first, last, last]), 0), b"stranger");
    // Whole packets bring the id round again.
    let whole = inner();
    let round = [vec![last], vec![&whole; u16::MAX.into()]].concat();
    assert_eq!(stranger(&mut after(&round), 0), b"stranger");
}

#[test]
fn only_the_first_ipv6_fragment_names_the_protocol() {
    let (first, last) = (&fragments6(6, &tcp(PAYLOAD))[0], &fragments6(59, &tcp(PAYLOAD))[1]);
    for packets in [[first, last], [last, first]] {
        let unwrapper = &mut Unwrapper::default();
        let [_, found] = packets.map(|packet| feed(unwrapper, packet));
        assert_eq!(found, Found::whole(V6));
    }
}

#[test]
fn waiting_datagrams_are_bounded() {
    let [first, last] = &fragments4(6, &tcp(PAYLOAD))[..] else { panic!("not two fragments") };
    let completes_after = |others: usize| {
        let unwrapper = &mut Unwrapper::default();
        assert!(feed(unwrapper, first).is_ok());
        for id in 0..others as u16 {
            let far = fragment4(17, id, 60_000, true, &[0; 8]);
            assert_eq!(feed(unwrapper, &far), Err(NotTcp::Fragment));
        }
        feed(unwrapper, last).is_ok()
    };
    assert!(completes_after(10));
    assert!(!completes_after(limits::FRAGMENT_BYTES / 60_000 + 1));
}
