//! Where a packet with a short header may end, since it does not say.
//!
//! It should run to the end of its datagram. But segmentation offload shows a capture many
//! datagrams as one, all but the last of the same size, and some senders add zeros after it.

use super::header::MIN_SHORT_PACKET;

/// From QUIC's smallest full datagram to the most that Ethernet carries.
const USUAL_SIZES: std::ops::RangeInclusive<usize> = 1200..=1472;

/// The rest of a datagram, from the start of a packet with a short header.
#[derive(Clone, Copy)]
pub(super) struct Tail<'a> {
    pub bytes: &'a [u8],
    /// Bytes of the datagram in front.
    pub start: usize,
    pub id_len: usize,
    /// The size that this sender's datagrams last had under offload.
    pub segment_size: Option<usize>,
}

impl Tail<'_> {
    /// The length that the packet most likely has.
    #[inline]
    pub fn likely_len(&self) -> usize {
        let is_next_packet = |&len: &usize| {
            self.bytes.len() >= len + MIN_SHORT_PACKET
                && self.bytes[len + 1..][..self.id_len] == self.bytes[1..][..self.id_len]
                && (self.id_len > 1 || self.start + self.bytes.len() > *USUAL_SIZES.end())
        };
        let by_size = self.segment_size.map(|size| size - self.start % size);
        by_size.filter(is_next_packet).unwrap_or(self.bytes.len())
    }

    /// The other lengths, the likelier first.
    pub fn other_lens(&self) -> impl Iterator<Item = usize> {
        let Self { bytes, start, id_len, .. } = *self;
        let id = &bytes[1..][..id_len];
        let repeats = memchr::memmem::find_iter(&bytes[2..], id).map(|at| at + 1);
        let repeats = repeats.take(if id_len > 1 { 4 } else { 0 });
        // The tag itself may end in a zero or two.
        let unpadded = bytes.iter().rposition(|&byte| byte != 0).unwrap_or(0) + 1;
        let sizes = USUAL_SIZES.map(move |size| size - start % size);
        let sizes = sizes.filter(move |&len| {
            id_len <= 1 && bytes.get(len + 1..).is_some_and(|next| next.starts_with(id))
        });
        let likely = self.likely_len();
        let lens = repeats.chain([bytes.len()]).chain(unpadded..unpadded + 3).chain(sizes);
        lens.filter(move |&len| len != likely && (MIN_SHORT_PACKET..=bytes.len()).contains(&len))
    }
}
