//! Bodies as files.
//!
//! `gather` passes content on as it comes, and it is staged on disk until its stream is over. Then
//! `ranges` joins what belongs together, `unpack` undoes codings and splits parts, and `folder`
//! gives each result a name that `names` has made safe.

mod folder;
mod gather;
mod names;
mod ranges;
#[cfg(test)]
mod tests;
mod unpack;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use foldhash::HashMap;
use tempfile::TempPath;

use self::folder::Folder;
use self::gather::{BodyKey, Gatherer, Item};
use self::ranges::Ranges;
use self::unpack::Staged;
use crate::capture::Capture;
use crate::engine::{self, Options, Tally};
use crate::flow::Role;
use crate::text::{self, counted};

/// Which bodies to save, and where.
#[derive(Clone, Copy, Debug)]
pub struct Extraction<'a> {
    pub folder: &'a Path,
    /// `None` for both requests and responses.
    pub sender: Option<Role>,
    pub has_index: bool,
}

/// What an extraction has written.
#[derive(Debug, Default)]
pub struct Saved {
    pub files: u64,
    pub partial: u64,
    pub first: Option<PathBuf>,
    pub index: Option<PathBuf>,
}

impl Saved {
    /// Safe to print.
    pub fn describe(&self) -> String {
        let Some(first) = &self.first else {
            return "no selected stream has a body to save".to_owned();
        };
        let mut text = format!("saved {}", text::file_name(first));
        if self.files > 1 {
            text += &format!(" and {}", counted(self.files - 1, "more file"));
        }
        if self.partial > 0 {
            text += &format!(" ({} partial)", text::grouped(self.partial));
        }
        text.extend(
            self.index.as_ref().map(|it| format!("; the index is {}", text::file_name(it))),
        );
        text
    }
}

impl Extraction<'_> {
    pub fn run(self, capture: Capture, options: &Options) -> io::Result<(Tally, Saved)> {
        let folder = Folder::open(self.folder, self.has_index)?;
        let mut saver = Saver { folder, staged: HashMap::default(), ranges: Ranges::default() };
        let report = Gatherer::new(self.sender);
        let tally = engine::run(capture, options, &report, &mut (), &mut |item| saver.take(item))?;
        saver.join_ranges()?;
        Ok((tally, saver.folder.close()?))
    }
}

struct Saver {
    folder: Folder,
    /// Closed between writes, as there may be more open streams than a process may have files.
    staged: HashMap<BodyKey, TempPath>,
    ranges: Ranges,
}

impl Saver {
    fn take(&mut self, item: Item) -> io::Result<()> {
        match item {
            Item::Content(key, bytes) => match self.staged.get(&key) {
                Some(path) => File::options().append(true).open(path)?.write_all(&bytes)?,
                None => {
                    let mut file = self.folder.stage()?;
                    file.write_all(&bytes)?;
                    self.staged.insert(key, file.into_temp_path());
                }
            },
            Item::Unwanted(key) => _ = self.staged.remove(&key),
            Item::Ended(key, about) => {
                let Some(path) = self.staged.remove(&key) else { return Ok(()) };
                let body = Staged { path, span: 0..about.len, about: *about };
                if let Some(body) = self.ranges.offer(body, &self.folder)? {
                    unpack::save(body, &mut self.folder)?;
                }
                if self.ranges.is_full() {
                    self.join_ranges()?;
                }
            }
        }
        Ok(())
    }

    fn join_ranges(&mut self) -> io::Result<()> {
        std::mem::take(&mut self.ranges).join(&mut self.folder)
    }
}
