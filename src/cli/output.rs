//! The file that `-o` names. It is replaced only by a finished one.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use same_file::Handle;
use tempfile::NamedTempFile;

use crate::capture::{Capture, Input};
use crate::text;

/// The file that `-o` names, while it is being written.
pub struct OutputFile {
    /// Safe to print.
    pub name: String,
    target: Target,
}

enum Target {
    /// A device or a pipe, which cannot be replaced.
    Direct(File),
    Staged {
        file: NamedTempFile,
        path: PathBuf,
    },
}

impl OutputFile {
    /// Refuses to be one of `inputs`, under any name.
    pub fn create(path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let name = text::file_name(path);
        let existing = path.metadata().ok();
        ensure!(!existing.as_ref().is_some_and(fs::Metadata::is_dir), "{name} is a directory");
        let is_file = existing.as_ref().is_some_and(fs::Metadata::is_file);
        if is_file && inputs.iter().any(|input| is_same(input, path)) {
            bail!("{name} is also an input, and -o never overwrites one");
        }
        // `-o *.pcap` makes the first capture the output.
        if is_file && Capture::open(&[Input::File(path.to_owned())]).is_ok() {
            bail!("{name} is a capture, and -o never overwrites one");
        }
        let target = match existing {
            Some(_) if !is_file => File::options().write(true).open(path).map(Target::Direct),
            _ => stage(path, existing),
        };
        Ok(Self { target: target.with_context(|| format!("cannot write {name}"))?, name })
    }

    pub fn writer(&mut self) -> &mut dyn Write {
        match &mut self.target {
            Target::Direct(file) => file,
            Target::Staged { file, .. } => file.as_file_mut(),
        }
    }

    pub fn would_replace(&self) -> bool {
        matches!(&self.target, Target::Staged { path, .. } if path.exists())
    }

    /// Dropping the file instead leaves no trace of it.
    pub fn commit(self) -> Result<()> {
        let replaces = self.would_replace();
        let Target::Staged { file, path } = self.target else { return Ok(()) };
        // Some file systems report a full disk only now.
        let synced = if replaces { file.as_file().sync_all() } else { Ok(()) };
        let persisted = synced.and_then(|()| file.persist(path).map_err(|error| error.error));
        persisted.map(drop).with_context(|| format!("cannot write {}", self.name))
    }
}

fn is_same(input: &Path, output: &Path) -> bool {
    let input = match input.as_os_str() == "-" {
        true => Handle::stdin(),
        // Opening a named pipe would block.
        false if !input.is_file() => return false,
        false => Handle::from_path(input),
    };
    input.is_ok_and(|input| Handle::from_path(output).is_ok_and(|output| input == output))
}

/// A temporary file beside the target, so that a rename can put it in place.
fn stage(path: &Path, existing: Option<fs::Metadata>) -> io::Result<Target> {
    if existing.is_some() {
        // A rename would replace even a file that is read-only.
        File::options().append(true).open(path)?;
    }
    // A symbolic link stays, and the file behind it is replaced.
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    let file = tempfile::Builder::new()
        .prefix(".h2scope-")
        .make_in(folder.unwrap_or(Path::new(".")), |path| File::create_new(path))?;
    if let Some(existing) = existing {
        file.as_file().set_permissions(existing.permissions())?;
    }
    Ok(Target::Staged { file, path })
}
