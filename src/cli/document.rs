//! Text that a command reads whole: a story, a HAR file, pasted blocks or assumptions.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::say;
use crate::hpack::story::Story;
use crate::{limits, text};

/// A whole text file; `-` is standard input.
pub struct Document {
    /// Safe to print.
    pub name: String,
    /// Without a byte order mark, and in UTF-8 if it was saved as UTF-16.
    pub bytes: Vec<u8>,
}

impl Document {
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_binary(path).map(|file| Self { bytes: text::from_saved(file.bytes), ..file })
    }

    /// With its bytes as they are.
    pub fn read_binary(path: &Path) -> Result<Self> {
        let is_stdin = path.as_os_str() == "-";
        let name = if is_stdin { "standard input".to_owned() } else { text::file_name(path) };
        let (mut bytes, limit) = (Vec::new(), limits::TEXT_INPUT);
        let mut read =
            |reader: &mut dyn Read| reader.take(limit as u64 + 1).read_to_end(&mut bytes);
        let result = if is_stdin {
            read(&mut io::stdin())
        } else {
            File::open(path).and_then(|mut file| read(&mut file))
        };
        result.with_context(|| format!("cannot read {name}"))?;
        ensure!(bytes.len() <= limit, "{name} passes the text input limit of {limit} bytes");
        Ok(Self { name, bytes })
    }

    /// Standard input, when the user has named no input. `wanted` tells what to type.
    pub fn read_implicit(wanted: &str) -> Result<Self> {
        if io::stdin().is_terminal() {
            say(format_args!("paste {wanted}, then press Ctrl-D"));
        }
        Self::read(Path::new("-"))
    }

    pub fn story(&self) -> Result<Story> {
        Story::parse(&self.bytes).with_context(|| self.not_a_story())
    }

    /// Opens the message of an error in the shape of a story.
    pub fn not_a_story(&self) -> String {
        format!("{} is not a story", self.name)
    }

    /// Names a story's case in a message. They count from 0, like `seqno`.
    pub fn case(&self, number: usize) -> String {
        format!("{}: case {number}", self.name)
    }
}
