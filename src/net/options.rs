//! TCP options. They are parsed only when asked for.

const END: u8 = 0;
const NO_OPERATION: u8 = 1;
const WINDOW_SCALE: u8 = 3;
const SACK: u8 = 5;
const MULTIPATH: u8 = 30;

/// The options of one TCP header, as sent.
#[derive(Clone, Copy, Debug, Default)]
pub struct TcpOptions<'a>(pub &'a [u8]);

/// What a Multipath TCP option says of where a subflow's bytes belong (RFC 8684 §3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Multipath {
    /// MP_CAPABLE of version 1, once it has both keys.
    Keys { sender: [u8; 8], receiver: [u8; 8] },
    /// MP_JOIN: the subflow is not its connection's first.
    Join,
    /// From DSS: the data sequence number less the subflow's, in 32 bits.
    Mapping { shift: u32 },
}

impl<'a> TcpOptions<'a> {
    /// The values of the options of one kind, up to the first malformed option.
    fn values(self, wanted: u8) -> impl Iterator<Item = &'a [u8]> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            loop {
                match *rest {
                    [NO_OPERATION, ..] => rest = &rest[1..],
                    [kind, len @ 2..=u8::MAX, ..] if kind != END => {
                        let (option, after) = rest.split_at_checked(len.into())?;
                        rest = after;
                        if kind == wanted {
                            return Some(&option[2..]);
                        }
                    }
                    _ => return None,
                }
            }
        })
    }

    /// RFC 7323 §2.2.
    pub fn window_scale(self) -> Option<u8> {
        self.values(WINDOW_SCALE).find_map(|value| value.first().copied())
    }

    /// The sequence numbers that were received out of order (RFC 2018 §3).
    pub fn sack_blocks(self) -> impl Iterator<Item = std::ops::Range<u32>> {
        let blocks = self.values(SACK).flat_map(|value| value.chunks_exact(8));
        blocks.filter_map(|block| Some(be32(block, 0)?..be32(block, 4)?))
    }

    #[inline]
    pub fn multipath(self) -> Option<Multipath> {
        // Nearly every segment has timestamps alone.
        if matches!(self.0, [] | [1, 1, 8, 10, _, _, _, _, _, _, _, _]) {
            return None;
        }
        self.values(MULTIPATH).find_map(|value| match *value {
            [0x01, _, ref keys @ ..] => {
                let (&sender, rest) = keys.split_first_chunk()?;
                Some(Multipath::Keys { sender, receiver: *rest.first_chunk()? })
            }
            [0x10..0x20, ..] => Some(Multipath::Join),
            [0x20..0x30, flags, ref numbers @ ..] if flags & 4 != 0 => {
                let ack = [0, 4, 0, 8][usize::from(flags & 3)];
                let low = ack + if flags & 8 == 0 { 0 } else { 4 };
                // A DATA_FIN by itself is mapped to subflow number 0.
                let subflow = be32(numbers, low + 4).filter(|&number| number != 0)?;
                Some(Multipath::Mapping { shift: be32(numbers, low)?.wrapping_sub(subflow) })
            }
            _ => None,
        })
    }
}

fn be32(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}
