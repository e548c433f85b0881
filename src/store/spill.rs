//! Append-only storage for what is bulky or cannot be read again: compressed pages, kept in memory
//! at first and then in an unnamed temporary file.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const PAGE: usize = 32 << 10;
const CACHED_PAGES: usize = 256;

/// Where [`Spill::append`] put some bytes.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Extent {
    pub at: u64,
    pub len: u32,
}

enum Page {
    Memory(Box<[u8]>),
    File(Extent),
}

struct Cached {
    page: usize,
    bytes: Vec<u8>,
}

/// Bytes that were put away.
pub struct Spill {
    pages: Vec<Page>,
    /// Less than a page.
    tail: Vec<u8>,
    /// What pages may still take of memory.
    allowance: usize,
    file: Option<File>,
    file_len: u64,
    /// Why pages stay in memory after all.
    failure: Option<io::Error>,
    /// A page has one place here, by its number.
    cache: RefCell<Vec<Option<Cached>>>,
}

impl Spill {
    pub fn new(allowance: usize) -> Self {
        Self {
            pages: Vec::new(),
            tail: Vec::new(),
            allowance,
            file: None,
            file_len: 0,
            failure: None,
            cache: RefCell::new(std::iter::repeat_with(|| None).take(CACHED_PAGES).collect()),
        }
    }

    pub fn failure(&self) -> Option<&io::Error> {
        self.failure.as_ref()
    }

    pub fn append(&mut self, mut bytes: &[u8]) -> Extent {
        let at = self.pages.len() as u64 * PAGE as u64 + self.tail.len() as u64;
        let extent = Extent { at, len: bytes.len() as u32 };
        while let Some((part, rest)) = bytes.split_at_checked(PAGE - self.tail.len()) {
            self.tail.extend_from_slice(part);
            self.seal_page();
            bytes = rest;
        }
        self.tail.extend_from_slice(bytes);
        extent
    }

    fn seal_page(&mut self) {
        let packed = lz4_flex::block::compress(&self.tail);
        self.tail.clear();
        self.allowance = self.allowance.saturating_sub(packed.len());
        if self.allowance == 0 && self.failure.is_none() {
            match self.write(&packed) {
                Ok(extent) => return self.pages.push(Page::File(extent)),
                Err(error) => self.failure = Some(error),
            }
        }
        self.pages.push(Page::Memory(packed.as_slice().into()));
    }

    fn write(&mut self, packed: &[u8]) -> io::Result<Extent> {
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        let extent = Extent { at: self.file_len, len: packed.len() as u32 };
        file.seek(SeekFrom::Start(extent.at))?;
        file.write_all(packed)?;
        self.file_len += u64::from(extent.len);
        Ok(extent)
    }

    fn unpack(&self, page: usize) -> Option<Vec<u8>> {
        match self.pages.get(page)? {
            Page::Memory(packed) => lz4_flex::block::decompress(packed, PAGE).ok(),
            Page::File(extent) => {
                lz4_flex::block::decompress(&read_at(self.file.as_ref()?, *extent).ok()?, PAGE).ok()
            }
        }
    }

    /// `None` if the temporary file cannot be read.
    pub fn read(&self, extent: Extent) -> Option<Vec<u8>> {
        let len = extent.len as usize;
        let mut bytes = Vec::with_capacity(len);
        let mut cache = self.cache.borrow_mut();
        while bytes.len() < len {
            let at = extent.at + bytes.len() as u64;
            let (page, start) = ((at / PAGE as u64) as usize, (at % PAGE as u64) as usize);
            let held = match &mut cache[page % CACHED_PAGES] {
                _ if page == self.pages.len() => &self.tail,
                Some(cached) if cached.page == page => &cached.bytes,
                place => &place.insert(Cached { page, bytes: self.unpack(page)? }).bytes,
            };
            bytes.extend_from_slice(held.get(start..PAGE.min(start + len - bytes.len()))?);
        }
        Some(bytes)
    }

    pub fn store(&mut self, value: &impl Serialize) -> Extent {
        let mut bytes = Vec::with_capacity(1 << 10);
        encode(value, &mut bytes);
        self.append(&bytes)
    }

    pub fn load<T: DeserializeOwned>(&self, extent: Extent) -> Option<T> {
        postcard::from_bytes(&self.read(extent)?).ok()
    }
}

pub fn encode(value: &impl Serialize, out: &mut Vec<u8>) {
    *out = postcard::to_extend(value, std::mem::take(out))
        .expect("a vector takes any length, and every sequence knows its own");
}

pub fn read_at(mut file: &File, extent: Extent) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; extent.len as usize];
    file.seek(SeekFrom::Start(extent.at))?;
    file.read_exact(&mut bytes)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_appended_reads_back_from_memory_and_from_the_file() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut spill = Spill::new(3 * PAGE);
        let mut stored = Vec::new();
        for len in [0, PAGE, 1].into_iter().chain((0..60).map(|step| step * 997)) {
            let bytes: Vec<u8> = (0..len).map(|_| random.u8(..)).collect();
            stored.push((spill.append(&bytes), bytes));
            let (extent, bytes) = &stored[random.usize(..stored.len())];
            assert_eq!(spill.read(*extent).as_ref(), Some(bytes));
        }
        assert!(spill.file_len > 0);
    }
}
