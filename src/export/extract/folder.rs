//! The folder that is written to. Nothing in it is ever opened, followed or replaced.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use ring::digest::{Context, SHA256};
use tempfile::{NamedTempFile, TempDir, TempPath};

use super::gather::About;
use super::{Saved, names};
use crate::export::SCHEMA;
use crate::export::json::{Hex, Lossy};
use crate::export::sink::Framing;

const INDEX: &str = "index.jsonl";

/// Where files are staged, and then given their names.
pub struct Folder {
    path: PathBuf,
    /// Inside `path`, so that a finished file only has to be renamed. Only we can enter it.
    staging: TempDir,
    index: Option<BufWriter<File>>,
    /// The number that the last name in use was given. It only grows, so that trying stays short.
    serial: u64,
    saved: Saved,
}

impl Folder {
    pub fn open(path: &Path, has_index: bool) -> io::Result<Self> {
        fs::create_dir_all(path)?;
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let staging = builder.prefix(".h2scope-").tempdir_in(path)?;
        let mut folder = Self {
            path: path.to_owned(),
            staging,
            index: None,
            serial: 1,
            saved: Saved::default(),
        };
        if has_index {
            let (file, staged) = folder.stage()?.into_parts();
            let name = folder.place(staged, INDEX)?;
            (folder.index, folder.saved.index) =
                (Some(BufWriter::new(file)), Some(path.join(name)));
        }
        Ok(folder)
    }

    pub fn stage(&self) -> io::Result<NamedTempFile> {
        tempfile::Builder::new().make_in(self.staging.path(), |path| File::create_new(path))
    }

    /// Returns the name that was free.
    fn place(&mut self, mut staged: TempPath, wanted: &str) -> io::Result<String> {
        let mut name = wanted.to_owned();
        loop {
            match staged.persist_noclobber(self.path.join(&name)) {
                Ok(()) => return Ok(name),
                Err(taken) if taken.error.kind() == io::ErrorKind::AlreadyExists => {
                    staged = taken.path
                }
                Err(failure) => return Err(failure.error),
            }
            self.serial += 1;
            name = names::marked(wanted, &format!("-{}", self.serial));
        }
    }

    pub fn add(&mut self, staged: TempPath, about: &About) -> io::Result<()> {
        let digest = self.index.is_some().then(|| sha256(&staged)).transpose()?;
        let (len, is_partial) = (staged.metadata()?.len(), about.shortfall.is_some());
        let name = self
            .place(staged, &names::marked(&about.name, if is_partial { ".partial" } else { "" }))?;
        self.saved.files += 1;
        self.saved.partial += u64::from(is_partial);
        self.saved.first.get_or_insert_with(|| self.path.join(&name));
        let Some((index, digest)) = self.index.as_mut().zip(digest) else { return Ok(()) };
        let mut line = Vec::new();
        Framing::Lines.record(&mut line, |record| {
            record
                .put("schema", SCHEMA)
                .put("file", name.as_str())
                .put("bytes", len)
                .put("sha256", Hex(digest.as_ref()))
                .put("complete", !is_partial)
                .list("notes", about.shortfall.iter().chain(&about.notes).map(String::as_str))
                .put("sender", about.sender.name())
                .put("method", about.method.as_deref().map(Lossy))
                .put("authority", about.authority.as_deref().map(Lossy))
                .put("path", about.path.as_deref().map(Lossy))
                .put("status", about.status)
                .put("content_type", about.content_type.as_deref().map(Lossy))
                .put("part", about.part.map(|number| number as u64))
                .objects("streams", &about.sources, |object, source| {
                    object
                        .put("connection", source.connection.0)
                        .put("stream", source.stream)
                        .put("packet", source.packet);
                });
        });
        index.write_all(&line)?;
        // A live capture's index is read while it grows.
        index.flush()
    }

    pub fn close(self) -> io::Result<Saved> {
        self.staging.close()?;
        Ok(self.saved)
    }
}

fn sha256(path: &Path) -> io::Result<ring::digest::Digest> {
    let (mut file, mut context, mut buffer) =
        (File::open(path)?, Context::new(&SHA256), [0; 32 * 1024]);
    loop {
        match file.read(&mut buffer)? {
            0 => return Ok(context.finish()),
            len => context.update(&buffer[..len]),
        }
    }
}
