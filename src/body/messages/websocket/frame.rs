//! The header of a WebSocket frame (RFC 6455 §5.2), and close codes (§7.4).

/// The longest header.
pub(super) const HEADER_BYTES: usize = 14;
const CONTROL_PAYLOAD_BYTES: u64 = 125;
/// The reserved bit that permessage-deflate uses (RFC 7692 §6).
pub(super) const RSV1: u8 = 0x40;

/// What a frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Opcode {
    Continuation,
    Text,
    Binary,
    Close,
    Ping,
    Pong,
}

impl Opcode {
    pub fn is_control(self) -> bool {
        matches!(self, Self::Close | Self::Ping | Self::Pong)
    }
}

/// What stands in front of a frame's payload.
#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub is_final: bool,
    /// The three bits for extensions, in their places.
    pub reserved: u8,
    pub opcode: Opcode,
    pub mask: Option<[u8; 4]>,
    pub length: u64,
    /// Of the header itself.
    pub size: usize,
}

impl Header {
    /// `Ok(None)` if more bytes are needed.
    pub fn read(bytes: &[u8]) -> Result<Option<Self>, &'static str> {
        let [first, second, rest @ ..] = bytes else { return Ok(None) };
        let opcode = match first & 0x0f {
            0 => Opcode::Continuation,
            1 => Opcode::Text,
            2 => Opcode::Binary,
            8 => Opcode::Close,
            9 => Opcode::Ping,
            10 => Opcode::Pong,
            _ => return Err("a WebSocket frame has a reserved opcode"),
        };
        let (is_final, short) = (first & 0x80 != 0, u64::from(second & 0x7f));
        if opcode.is_control() && (!is_final || short > CONTROL_PAYLOAD_BYTES) {
            return Err("a WebSocket control frame is fragmented or too long");
        }
        let digits = match short {
            126 => 2,
            127 => 8,
            _ => 0,
        };
        let Some((digits, rest)) = rest.split_at_checked(digits) else { return Ok(None) };
        let long = digits.iter().fold(0, |length, &digit| length << 8 | u64::from(digit));
        if long >> 63 != 0 {
            return Err("a WebSocket frame's length has its highest bit set");
        }
        let mask = match rest.first_chunk() {
            _ if second & 0x80 == 0 => None,
            Some(mask) => Some(*mask),
            None => return Ok(None),
        };
        let length = if digits.is_empty() { short } else { long };
        let size = 2 + digits.len() + mask.map_or(0, |mask| mask.len());
        Ok(Some(Self { is_final, reserved: first & 0x70, opcode, mask, length, size }))
    }

    /// `offset` is that of the bytes within the payload (§5.3).
    pub fn unmask(&self, bytes: &mut [u8], offset: u64) {
        let Some(mut mask) = self.mask else { return };
        mask.rotate_left((offset % 4) as usize);
        for group in bytes.chunks_mut(4) {
            group.iter_mut().zip(mask).for_each(|(byte, key)| *byte ^= key);
        }
    }
}

/// The meaning of a registered close code.
pub fn close_name(code: u16) -> Option<&'static str> {
    Some(match code {
        1000 => "normal closure",
        1001 => "going away",
        1002 => "protocol error",
        1003 => "unsupported data",
        1007 => "invalid payload data",
        1008 => "policy violation",
        1009 => "message too big",
        1010 => "missing extension",
        1011 => "internal error",
        1012 => "service restart",
        1013 => "try again later",
        1014 => "bad gateway",
        3000 => "unauthorized",
        3003 => "forbidden",
        3008 => "timeout",
        _ => return None,
    })
}

/// Browsers send 1001 whenever a page is left, and no code for a plain `close()`.
pub fn is_normal_close(code: Option<u16>) -> bool {
    matches!(code, None | Some(1000 | 1001))
}
