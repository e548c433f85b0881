//! Capture files, written out from the pcap and pcapng specifications.

pub const MICROSECONDS: u32 = 0xa1b2_c3d4;
pub const NANOSECONDS: u32 = 0xa1b2_3c4d;
/// A Linux variant with 8 more bytes in each record's header.
pub const MODIFIED: u32 = 0xa1b2_cd34;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Little,
    Big,
}

impl Order {
    pub const BOTH: [Self; 2] = [Self::Little, Self::Big];

    /// The low `len` bytes of a number.
    pub fn number(self, number: u64, len: usize) -> Vec<u8> {
        match self {
            Self::Little => number.to_le_bytes()[..len].to_vec(),
            Self::Big => number.to_be_bytes()[8 - len..].to_vec(),
        }
    }

    pub fn words(self, words: &[u32]) -> Vec<u8> {
        words.iter().flat_map(|&word| self.number(word.into(), 4)).collect()
    }

    pub fn halves(self, first: u16, second: u16) -> Vec<u8> {
        [self.number(first.into(), 2), self.number(second.into(), 2)].concat()
    }

    pub fn file_header(self, magic: u32, link: u32) -> Vec<u8> {
        [self.words(&[magic]), self.halves(2, 4), self.words(&[0, 0, 65_535, link])].concat()
    }

    pub fn record(self, seconds: u32, fraction: u32, data: &[u8]) -> Vec<u8> {
        [&self.words(&[seconds, fraction, data.len() as u32, data.len() as u32]), data].concat()
    }

    pub fn block(self, kind: u32, body: &[u8]) -> Vec<u8> {
        let body = padded(body);
        let len = 12 + body.len() as u32;
        [self.words(&[kind, len]), body, self.words(&[len])].concat()
    }

    pub fn section(self) -> Vec<u8> {
        let body = [self.words(&[0x1a2b_3c4d]), self.halves(1, 0), vec![0xff; 8]].concat();
        self.block(0x0a0d_0d0a, &body)
    }

    pub fn option(self, code: u16, value: &[u8]) -> Vec<u8> {
        [self.halves(code, value.len() as u16), padded(value)].concat()
    }

    pub fn interface(self, link: u16, snap_len: u32, options: &[u8]) -> Vec<u8> {
        self.block(1, &[&self.halves(link, 0), &self.words(&[snap_len]), options].concat())
    }

    pub fn packet(self, interface: u32, ticks: u64, data: &[u8]) -> Vec<u8> {
        let len = data.len() as u32;
        let fields = self.words(&[interface, (ticks >> 32) as u32, ticks as u32, len, len]);
        self.block(6, &[&fields, data].concat())
    }
}

fn padded(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes.resize(bytes.len().next_multiple_of(4), 0xee);
    bytes
}

/// A pcap file with one packet for each letter, at the given seconds.
pub fn lettered(letters: &str, seconds: &[u32]) -> Vec<u8> {
    let records =
        letters.bytes().zip(seconds).map(|(byte, &at)| Order::Little.record(at, 0, &[byte]));
    Order::Little.file_header(MICROSECONDS, 1).into_iter().chain(records.flatten()).collect()
}
