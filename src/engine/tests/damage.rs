//! What networks and captures do to packets.

use fastrand::Rng;

use crate::testing::traffic::{START, TcpPacket};

/// The part of a packet from one byte of its payload to another.
fn slice(packet: &TcpPacket, start: usize, end: usize) -> TcpPacket {
    TcpPacket {
        seq: packet.seq.wrapping_add(start as u32),
        fin: packet.fin && end == packet.payload.len(),
        // A zero byte that is sent alone and not pushed looks just like a keep-alive.
        psh: packet.psh || end - start == 1,
        payload: packet.payload[start..end].to_vec(),
        snapped: packet.snapped.saturating_sub(packet.payload.len() - end).min(end - start),
        ..packet.clone()
    }
}

/// Cuts some of the segments into smaller ones.
pub fn split(packets: &[TcpPacket], rng: &mut Rng) -> Vec<TcpPacket> {
    let share = rng.f32();
    let mut pieces = Vec::new();
    for packet in packets {
        let (len, mut start) = (packet.payload.len(), 0);
        while start + 1 < len && rng.f32() < share.min(0.9) {
            let longest = rng.choice([1, 12, 200, len]).unwrap();
            let end = rng.usize(start + 1..len.min(start + 1 + longest));
            pieces.push(slice(packet, start, end));
            start = end;
        }
        pieces.push(slice(packet, start, len));
    }
    pieces
}

/// Repeats segments, whole or in part, and moves them, all within the wait for a hole.
pub fn disorder(packets: &mut Vec<TcpPacket>, rng: &mut Rng) {
    for _ in 0..rng.usize(..=packets.len() / 4) {
        let index = rng.usize(..packets.len());
        let len = packets[index].payload.len();
        let start = if rng.bool() { 0 } else { rng.usize(..len.max(1)) };
        packets.insert(index, slice(&packets[index], start, len));
    }
    let (reach, mut place) = (rng.choice([1, 3, 10, 50]).unwrap(), 0);
    packets.sort_by_cached_key(|_| {
        place += 1;
        place + rng.usize(..reach)
    });
    for (packet, index) in packets.iter_mut().zip(0..) {
        packet.time.0 = START.0 + index * 1000;
    }
}

/// A late start, lost packets and a snap length, each or several.
pub fn lose(packets: &mut Vec<TcpPacket>, rng: &mut Rng) {
    let kinds = rng.u8(1..8);
    if kinds & 1 != 0 {
        packets.drain(..rng.usize(..packets.len()));
    }
    if kinds & 2 != 0 {
        let share = rng.choice([0.01, 0.03, 0.1, 0.3]).unwrap();
        packets.retain(|_| rng.f32() >= share);
    }
    if kinds & 4 != 0 {
        let (kept, share) = (rng.usize(..1460), rng.choice([0.02, 0.2, 1.0]).unwrap());
        for packet in packets.iter_mut().filter(|_| rng.f32() < share) {
            packet.snapped = packet.payload.len().saturating_sub(kept);
        }
    }
}

/// VLAN tags on one direction, or on a second copy of each packet.
pub fn tag(packets: &mut Vec<TcpPacket>, rng: &mut Rng) {
    let vlan = rng.u16(1..4095);
    if rng.bool() {
        packets.iter_mut().filter(|packet| packet.src < packet.dst).for_each(|p| p.vlan = vlan);
    } else {
        *packets =
            packets.iter().flat_map(|p| [p.clone(), TcpPacket { vlan, ..p.clone() }]).collect();
    }
}

/// Resets and SYNs that the ends ignore.
pub fn stray(packets: &mut Vec<TcpPacket>, rng: &mut Rng) {
    for _ in 0..rng.usize(..4).min(packets.len()) {
        let index = rng.usize(..packets.len());
        let (rst, model) = (rng.bool(), &packets[index]);
        if model.syn {
            continue;
        }
        let seq = if rst && rng.bool() { model.seq } else { rng.u32(..) };
        let packet = TcpPacket { seq, ack: None, rst, syn: !rst, fin: false, ..slice(model, 0, 0) };
        packets.insert(index, packet);
    }
}

/// One direction is recorded by a clock of its own.
pub fn skew(packets: &mut [TcpPacket], rng: &mut Rng) {
    let most = rng.choice([1_000_000, 100_000_000, 10_000_000_000]).unwrap();
    let skew = rng.i64(-most..most);
    packets.iter_mut().filter(|packet| packet.src < packet.dst).for_each(|p| p.time.0 += skew);
    packets.sort_by_key(|packet| packet.time);
}
