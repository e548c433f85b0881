//! Canonical Huffman codes over 256 bytes and an end symbol (RFC 7541 §5.2).

use super::{ErrorKind, integer};

pub const EOS: u16 = 256;
const SYMBOLS: usize = 257;
const LONGEST_CODE: usize = 32;
/// Bits looked up at once. Two common symbols fit, and the table stays in the first-level cache.
const WINDOW: u32 = 13;
/// Bits that one load is sure to give, wherever in a byte it starts.
const REFILL: u32 = 56;
const STEPS_PER_REFILL: usize = (REFILL / WINDOW) as usize;

/// The whole codes at the front of one window.
#[derive(Clone, Copy, Default)]
#[repr(align(4))]
struct Step {
    bytes: [u8; 2],
    /// 0 when the first code is longer than the window, or is EOS.
    count: u8,
    bits: u8,
}

/// One decoded symbol.
#[derive(Clone, Copy, Debug)]
pub struct Symbol {
    pub value: u16,
    pub bits: u32,
}

/// A Huffman code, with its tables for encoding and decoding.
pub struct Code {
    lengths: &'static [u8; SYMBOLS],
    codes: [u32; SYMBOLS],
    /// Symbols in the order of their codes.
    sorted: [u16; SYMBOLS],
    /// For each length: its first code, and that code's place in `sorted`.
    first_code: [u64; LONGEST_CODE + 2],
    first_place: [u16; LONGEST_CODE + 2],
    shortest: usize,
    /// By the inverted window, in which padding and the bits that a shift brings in are alike.
    steps: Box<[Step; 1 << WINDOW]>,
}

impl Code {
    /// `lengths` must describe a complete canonical code.
    pub fn new(lengths: &'static [u8; SYMBOLS]) -> Self {
        let mut sorted: [u16; SYMBOLS] = std::array::from_fn(|symbol| symbol as u16);
        sorted.sort_by_key(|&symbol| lengths[usize::from(symbol)]);
        let mut code = Self {
            lengths,
            codes: [0; SYMBOLS],
            sorted,
            first_code: [0; LONGEST_CODE + 2],
            first_place: [0; LONGEST_CODE + 2],
            shortest: lengths[usize::from(sorted[0])].into(),
            steps: Box::new([Step::default(); 1 << WINDOW]),
        };
        let (mut next, mut place) = (0u64, 0);
        for length in 1..=LONGEST_CODE + 1 {
            code.first_code[length] = next;
            code.first_place[length] = place as u16;
            while place < SYMBOLS && usize::from(lengths[usize::from(sorted[place])]) == length {
                code.codes[usize::from(sorted[place])] = next as u32;
                next += 1;
                place += 1;
            }
            next <<= 1;
        }
        for window in 0..1 << WINDOW {
            code.steps[window] = code.step_for(!(window as u64) << (64 - WINDOW));
        }
        code
    }

    fn step_for(&self, window: u64) -> Step {
        let mut step = Step::default();
        while step.count < 2 {
            let symbol = self.symbol(window << step.bits);
            if symbol.value == EOS || u32::from(step.bits) + symbol.bits > WINDOW {
                break;
            }
            step.bytes[usize::from(step.count)] = symbol.value as u8;
            step.count += 1;
            step.bits += symbol.bits as u8;
        }
        step
    }

    /// The symbol whose code is at the top of `window`.
    pub fn symbol(&self, window: u64) -> Symbol {
        for length in self.shortest..=LONGEST_CODE {
            let rank = (window >> (64 - length)) - self.first_code[length];
            let place = u64::from(self.first_place[length]) + rank;
            if place < u64::from(self.first_place[length + 1]) {
                return Symbol { value: self.sorted[place as usize], bits: length as u32 };
            }
        }
        Symbol { value: EOS, bits: LONGEST_CODE as u32 }
    }

    /// The room that [`Code::decode`] needs for a string of `wire_len` bytes.
    #[inline]
    pub fn decoded_bound(&self, wire_len: usize) -> usize {
        let symbols = if self.shortest >= 4 { wire_len * 2 } else { wire_len * 8 };
        // Each step writes two bytes, however many it yields.
        symbols + 2 * STEPS_PER_REFILL + 2
    }

    /// Decodes `wire[start..]`, which is padded with ones, and returns its length in `out`.
    /// The bytes before `start` only let a short string be loaded as one word.
    #[inline]
    pub fn decode(&self, wire: &[u8], start: usize, out: &mut [u8]) -> Result<usize, ErrorKind> {
        let (mut position, end, mut len) = (start * 8, wire.len() * 8, 0);
        let step_at = |inverted: u64| &self.steps[(inverted >> (64 - WINDOW)) as usize];
        let mut inverted = !window_at(wire, position);
        // Ones start only codes longer than the window, so steps come to rest on good padding
        // and need not watch for the end. Bad padding takes `position` past it.
        while position + 8 <= end || inverted != 0 {
            // Loaded before the steps, so that the next round does not wait for memory.
            let ahead = !window_at(wire, position + REFILL as usize);
            let mut bits = 0;
            if step_at(inverted).count == 0 {
                let symbol = self.symbol(!inverted);
                bits = symbol.bits;
                if position + bits as usize > end {
                    return Err(ErrorKind::HuffmanPadding);
                }
                out[len] = u8::try_from(symbol.value).map_err(|_| ErrorKind::HuffmanEos)?;
                len += 1;
                inverted <<= bits;
            } else {
                for _ in 0..STEPS_PER_REFILL {
                    let step = step_at(inverted);
                    out[len..len + 2].copy_from_slice(&step.bytes);
                    len += usize::from(step.count);
                    inverted <<= step.bits;
                    bits += u32::from(step.bits);
                }
            }
            inverted |= ahead >> (REFILL - bits);
            position += bits as usize;
        }
        if position <= end { Ok(len) } else { Err(ErrorKind::HuffmanPadding) }
    }

    /// The bits that `bytes` take, without padding.
    pub fn encoded_bits(&self, bytes: &[u8]) -> usize {
        bytes.iter().map(|&byte| usize::from(self.lengths[usize::from(byte)])).sum()
    }

    /// Writes a string literal (§5.2), in this code if that is shorter.
    pub fn write_string(&self, bytes: &[u8], out: &mut Vec<u8>) {
        self.write_prefixed(bytes, 0, 7, out);
    }

    /// The same with a length of `prefix_bits`, under the Huffman flag and the high bits `pattern`.
    pub fn write_prefixed(&self, bytes: &[u8], pattern: u8, prefix_bits: u8, out: &mut Vec<u8>) {
        let len = self.encoded_bits(bytes).div_ceil(8);
        if len < bytes.len() {
            integer::write(out, pattern | 1 << prefix_bits, prefix_bits, len);
            self.encode(bytes.iter().map(|&byte| byte.into()), 0xff, out);
        } else {
            integer::write(out, pattern, prefix_bits, bytes.len());
            out.extend_from_slice(bytes);
        }
    }

    /// Writes the symbols, and fills the last byte from `padding`.
    pub fn encode(&self, symbols: impl IntoIterator<Item = u16>, padding: u8, out: &mut Vec<u8>) {
        let (mut pending, mut bits) = (0u64, 0);
        for symbol in symbols.into_iter().map(usize::from) {
            pending = pending << self.lengths[symbol] | u64::from(self.codes[symbol]);
            bits += self.lengths[symbol];
            while bits >= 8 {
                bits -= 8;
                out.push((pending >> bits) as u8);
            }
        }
        if bits > 0 {
            out.push((pending << (8 - bits)) as u8 | padding >> bits);
        }
    }
}

/// At least 57 bits from bit `position` on, at the top of the word. Ones follow the end.
#[inline]
pub fn window_at(wire: &[u8], position: usize) -> u64 {
    // Near the end the last word is loaded and shifted further, which takes no branch.
    let start = (position / 8).min(wire.len().saturating_sub(8));
    let inverted = match wire[start..].first_chunk::<8>() {
        Some(word) => !u64::from_be_bytes(*word),
        None => wire.iter().rev().fold(0, |word, &byte| word >> 8 | u64::from(!byte) << 56),
    };
    !inverted.unbounded_shl((position - 8 * start) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hpack::rfc7541::HUFFMAN;

    fn decode(wire: &[u8]) -> Result<Vec<u8>, ErrorKind> {
        let mut out = vec![0; HUFFMAN.decoded_bound(wire.len())];
        HUFFMAN.decode(wire, 0, &mut out).map(|len| out[..len].to_vec())
    }

    #[test]
    fn any_bytes_round_trip() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..5000 {
            let mut byte =
                || if rng.u8(..8) < round as u8 % 8 { rng.u8(..) } else { rng.u8(45..123) };
            let text: Vec<u8> = (0..round % 41).map(|_| byte()).collect();
            let mut wire = Vec::new();
            HUFFMAN.encode(text.iter().map(|&b| b.into()), 0xff, &mut wire);
            assert_eq!(decode(&wire), Ok(text));
        }
    }

    /// §5.2 as it is written, one bit at a time.
    fn decode_slowly(wire: &[u8]) -> Result<Vec<u8>, ErrorKind> {
        let (mut text, mut code, mut length) = (Vec::new(), 0, 0);
        for at in 0..wire.len() * 8 {
            (code, length) = (code << 1 | u32::from(wire[at / 8] >> (7 - at % 8) & 1), length + 1);
            let is_next = |&s: &usize| HUFFMAN.lengths[s] == length && HUFFMAN.codes[s] == code;
            if let Some(symbol) = (0..SYMBOLS).find(is_next) {
                text.push(u8::try_from(symbol).map_err(|_| ErrorKind::HuffmanEos)?);
                (code, length) = (0, 0);
            }
        }
        let is_padding = length < 8 && code.trailing_ones() == u32::from(length);
        if is_padding { Ok(text) } else { Err(ErrorKind::HuffmanPadding) }
    }

    #[test]
    fn any_wire_after_any_bytes_decodes_as_it_does_bit_by_bit() {
        let mut rng = fastrand::Rng::with_seed(2);
        for round in 0..2000 {
            let mut byte = || if rng.u8(..4) < round as u8 % 4 { 0xff } else { rng.u8(..) };
            let wire: Vec<u8> = (0..round % 23).map(|_| byte()).collect();
            let start = rng.usize(..=wire.len());
            let mut out = vec![0; HUFFMAN.decoded_bound(wire.len() - start)];
            let decoded = HUFFMAN.decode(&wire, start, &mut out).map(|len| out[..len].to_vec());
            assert_eq!(decoded, decode_slowly(&wire[start..]), "{wire:02x?} from {start}");
        }
    }

    #[test]
    fn bad_padding_and_eos_are_refused() {
        assert_eq!(decode(&[0x1f]), Ok(b"a".to_vec()));
        assert_eq!(decode(&[0x18]), Err(ErrorKind::HuffmanPadding));
        assert_eq!(decode(&[0x1f, 0xff]), Err(ErrorKind::HuffmanPadding));
        assert_eq!(decode(&[0xff; 4]), Err(ErrorKind::HuffmanEos));
        assert_eq!(decode(&[0xff; 40]), Err(ErrorKind::HuffmanEos));
    }
}
