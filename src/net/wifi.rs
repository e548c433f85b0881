//! IEEE 802.11 data frames, and the radio headers in front of them.

use super::{Cursor, Layer, Next, NotTcp, Step};
use crate::capture::LinkType;

const WIFI: Next = Next::Link(LinkType::WIFI);
const PROTECTED: u8 = 0x40;
/// The CCMP or TKIP header, which a driver may leave in a frame that it has decrypted.
const CIPHER_HEADER: usize = 8;
/// In front of each packet of an aggregate (A-MSDU).
const SUBFRAME_HEADER: usize = 14;

/// Where the SNAP header of a data frame in the clear begins.
pub(super) fn snap_offset(frame: &[u8]) -> Option<usize> {
    let [control, flags] = *frame.first_chunk()?;
    // Version 0, type data, and a subtype that has a body.
    if control & 0x4f != 0x08 {
        return None;
    }
    let mut len = if flags & 3 == 3 { 30 } else { 24 };
    let mut subframe = 0;
    if control & 0x80 != 0 {
        subframe = if frame.get(len)? & 0x80 != 0 { SUBFRAME_HEADER } else { 0 };
        len += if flags & 0x80 != 0 { 6 } else { 2 };
    }
    let cipher = if flags & PROTECTED != 0 { CIPHER_HEADER } else { 0 };
    // Some drivers pad the header to a multiple of four.
    let ends = [len, len.next_multiple_of(4)].into_iter();
    ends.flat_map(|end| [end + subframe, end + cipher + subframe])
        .find(|&at| frame.get(at..).is_some_and(super::is_snap))
}

impl<T: FnMut(Layer, &[u8])> Cursor<'_, '_, T> {
    pub(super) fn wifi(&mut self) -> Step {
        let [control, flags] = self.peek(Layer::Wifi)?;
        match snap_offset(self.bytes) {
            Some(_) if flags & 4 != 0 => Err(NotTcp::Unread("802.11 fragment")),
            Some(len) => self.take(Layer::Wifi, len).and(Ok(Next::EtherType(0))),
            None if control & 0x4f != 0x08 => Err(NotTcp::Other("802.11 management or control")),
            None if flags & PROTECTED != 0 => {
                Err(NotTcp::Unread("encrypted 802.11, which airdecap-ng can decrypt"))
            }
            None => Err(NotTcp::Unread("802.11 data without a SNAP header")),
        }
    }

    pub(super) fn radiotap(&mut self) -> Step {
        const BAD_CHECKSUM: u8 = 0x40;
        let [_, _, low, high, present] = self.peek(Layer::Radiotap)?;
        let header = self.take(Layer::Radiotap, u16::from_le_bytes([low, high]).into())?;
        // The fields follow the last word of presence bits: an aligned timer, then the flags.
        let mut at = 8;
        while header.get(at - 1).is_some_and(|byte| byte & 0x80 != 0) {
            at += 4;
        }
        if present & 1 != 0 {
            at = at.next_multiple_of(8) + 8;
        }
        match header.get(at) {
            Some(flags) if present & 2 != 0 && flags & BAD_CHECKSUM != 0 => {
                Err(NotTcp::Unread("802.11 with a bad checksum"))
            }
            _ => Ok(WIFI),
        }
    }

    /// The header gives its own length and the link type of what follows.
    pub(super) fn ppi(&mut self) -> Step {
        let [_, _, low, high, link_low, link_high] = self.peek(Layer::Ppi)?;
        self.take(Layer::Ppi, u16::from_le_bytes([low, high]).into())?;
        Ok(Next::Link(LinkType(u16::from_le_bytes([link_low, link_high]))))
    }

    /// Both have their length in the second word, in either byte order.
    pub(super) fn prism_or_avs(&mut self) -> Step {
        let [_, _, _, _, len @ ..] = self.peek::<8>(Layer::Prism)?;
        let len = u32::from_le_bytes(len).min(u32::from_be_bytes(len));
        self.take(Layer::Prism, len as usize).and(Ok(WIFI))
    }
}
