//! Reads the inputs again, a page at a time: a search goes through nearly every packet in order.

use std::cell::RefCell;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};

use super::spill::{self, Extent};
use crate::capture::Input;

const PAGE: u64 = 32 << 10;
const CACHED_PAGES: usize = 64;

/// The inputs, of which the one last read stays open.
pub struct Files {
    inputs: Vec<Input>,
    open: RefCell<Option<Open>>,
}

struct Open {
    input: u16,
    file: File,
    /// A page has one place here, by its number.
    pages: [Option<Page>; CACHED_PAGES],
}

struct Page {
    number: u64,
    bytes: Vec<u8>,
}

impl Open {
    /// `None` too if the bytes are not all in one page.
    fn cached(&mut self, Extent { at, len }: Extent) -> Option<&[u8]> {
        let (number, start) = (at / PAGE, (at % PAGE) as usize);
        let place = &mut self.pages[number as usize % CACHED_PAGES];
        if place.as_ref().is_none_or(|page| page.number != number) {
            let mut bytes = Vec::with_capacity(PAGE as usize);
            self.file.seek(SeekFrom::Start(number * PAGE)).ok()?;
            (&self.file).take(PAGE).read_to_end(&mut bytes).ok()?;
            *place = Some(Page { number, bytes });
        }
        place.as_ref()?.bytes.get(start..start + len as usize)
    }
}

impl Files {
    pub fn new(inputs: Vec<Input>) -> Self {
        Self { inputs, open: RefCell::new(None) }
    }

    pub fn read(&self, input: u16, extent: Extent) -> Option<Vec<u8>> {
        let mut open = self.open.borrow_mut();
        let open = match &mut *open {
            Some(open) if open.input == input => open,
            other => {
                let Input::File(path) = self.inputs.get(usize::from(input))? else { return None };
                let (file, pages) = (File::open(path).ok()?, [const { None }; CACHED_PAGES]);
                other.insert(Open { input, file, pages })
            }
        };
        let cached = open.cached(extent).map(<[u8]>::to_vec);
        cached.or_else(|| spill::read_at(&open.file, extent).ok())
    }
}
