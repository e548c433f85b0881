//! The file that `-o` names. It is replaced only by a finished one.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use same_file::Handle;
use tempfile::NamedTempFile;

use crate::capture::{Capture, Input, is_our_own};
use crate::text;

/// The file that `-o` names, while it is being written.
pub struct OutputFile {
    /// Safe to print.
    pub name: String,
    target: Target,
}

/// What a file is to hold, as far as that changes how it is made.
#[derive(Clone, Copy, Default)]
pub struct Content {
    /// It may take the place of a pcapng that h2scope wrote, though of no other capture.
    pub replaces_own_capture: bool,
    /// Only its owner may read it, from its first byte on.
    pub is_secret: bool,
}

enum Target {
    /// A device, a pipe or an open descriptor, which cannot be replaced.
    Direct(File),
    Staged {
        file: NamedTempFile,
        path: PathBuf,
        /// A rename would lose the old file's owner or its other names, so that is written over.
        is_copied: bool,
    },
}

impl OutputFile {
    /// Refuses to be one of `inputs`, under any name.
    pub fn create(content: Content, path: &Path, inputs: &[PathBuf]) -> Result<Self> {
        let name = text::file_name(path);
        let existing = path.metadata().ok();
        ensure!(!existing.as_ref().is_some_and(fs::Metadata::is_dir), "{name} is a directory");
        let is_file = existing.as_ref().is_some_and(fs::Metadata::is_file);
        if is_file && inputs.iter().any(|input| is_same(input, path)) {
            bail!("{name} is also an input, and -o never overwrites one");
        }
        // `-o *.pcap` makes the first capture the output.
        let is_replaceable =
            || content.replaces_own_capture && File::open(path).is_ok_and(is_our_own);
        if is_file && !is_replaceable() && Capture::open(&[Input::File(path.to_owned())]).is_ok() {
            bail!("{name} is a capture, and -o never overwrites one");
        }
        let target = follow_links(path).and_then(|place| match (place, existing) {
            (Place::Descriptor(path), _) => {
                let file = open_descriptor(&path)?;
                #[cfg(unix)]
                if content.is_secret && is_file {
                    file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
                }
                Ok(Target::Direct(file))
            }
            (Place::Name(path), Some(_)) if !is_file => {
                File::options().write(true).open(path).map(Target::Direct)
            }
            (Place::Name(path), existing) => stage(path, existing, content),
        });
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
        let Target::Staged { file, path, is_copied } = self.target else { return Ok(()) };
        if is_copied {
            return copy_over(&file, &path).with_context(|| format!("cannot write {}", self.name));
        }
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

/// Where a path leads.
enum Place {
    /// No symbolic link. Nothing may be there yet.
    Name(PathBuf),
    /// An entry of `/dev/fd` or the like. Whoever opened it has chosen to truncate or not.
    Descriptor(PathBuf),
}

fn follow_links(path: &Path) -> io::Result<Place> {
    /// As many as Linux follows.
    const LINKS: usize = 40;
    let mut path = std::path::absolute(path)?;
    for _ in 0..=LINKS {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
            return Ok(Place::Name(path));
        };
        let folder = folder.canonicalize()?;
        if folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev")) {
            return Ok(Place::Descriptor(folder.join(name)));
        }
        match path.read_link() {
            Ok(target) => path = folder.join(target),
            Err(_) => return Ok(Place::Name(path)),
        }
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

fn open_descriptor(path: &Path) -> io::Result<File> {
    // A copy of our own descriptor shares its offset with the shell, and may be a socket.
    #[cfg(unix)]
    if path.parent() == Path::new("/dev/fd").canonicalize().ok().as_deref() {
        use std::os::fd::AsFd;
        match path.file_name().and_then(|name| name.to_str()) {
            Some("1") => return io::stdout().as_fd().try_clone_to_owned().map(File::from),
            Some("2") => return io::stderr().as_fd().try_clone_to_owned().map(File::from),
            _ => {}
        }
    }
    File::options().append(true).open(path)
}

/// A temporary file beside the target, so that a rename can put it in place.
fn stage(path: PathBuf, existing: Option<fs::Metadata>, content: Content) -> io::Result<Target> {
    if existing.is_some() {
        // A rename would replace even a file that is read-only.
        File::options().append(true).open(&path)?;
    }
    let mut options = File::options();
    options.read(true).write(true).create_new(true);
    #[cfg(unix)]
    if content.is_secret {
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    }
    let file = tempfile::Builder::new()
        .prefix(".h2scope-")
        .make_in(path.parent().unwrap_or(Path::new(".")), |path| options.open(path))?;
    let mut is_copied = false;
    // Whoever could read the old file, or still has it open, must not get secrets through it.
    if let Some(existing) = existing.filter(|_| !content.is_secret) {
        is_copied = !can_stand_in(file.as_file(), &existing);
        file.as_file().set_permissions(existing.permissions())?;
    }
    Ok(Target::Staged { file, path, is_copied })
}

/// Gives `file` the owner of `old`, and says whether it can then take its place.
#[cfg(unix)]
fn can_stand_in(file: &File, old: &fs::Metadata) -> bool {
    use std::os::unix::fs::{MetadataExt, fchown};
    old.nlink() == 1 && fchown(file, Some(old.uid()), Some(old.gid())).is_ok()
}

#[cfg(not(unix))]
fn can_stand_in(_: &File, _: &fs::Metadata) -> bool {
    true
}

fn copy_over(finished: &NamedTempFile, path: &Path) -> io::Result<()> {
    let (mut source, mut target) = (finished.reopen()?, File::create(path)?);
    io::copy(&mut source, &mut target)?;
    target.sync_all()
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::{MetadataExt, chown, symlink};

    use super::*;

    fn write(path: &Path, text: &str) -> Result<()> {
        let mut file = OutputFile::create(Content::default(), path, &[])?;
        file.writer().write_all(text.as_bytes())?;
        file.commit()
    }

    #[test]
    fn links_stay_and_lead_to_the_output() {
        let folder = tempfile::tempdir().unwrap();
        let [file, soft, hard, circle] = ["f", "s", "h", "c"].map(|name| folder.path().join(name));
        symlink("f", &soft).unwrap();
        write(&soft, "first").unwrap();
        fs::hard_link(&file, &hard).unwrap();
        write(&soft, "2nd").unwrap();
        assert_eq!(fs::read_to_string(hard).unwrap(), "2nd");
        symlink("c", &circle).unwrap();
        assert!(write(&circle, "").is_err() && soft.is_symlink() && circle.is_symlink());
    }

    #[test]
    fn an_open_descriptor_is_appended_to() {
        let mut file = NamedTempFile::new().unwrap();
        file.write_all(b"a").unwrap();
        write(format!("/dev/fd/{}", file.as_raw_fd()).as_ref(), "b").unwrap();
        assert_eq!(fs::read_to_string(file.path()).unwrap(), "ab");
    }

    #[test]
    fn the_owner_stays() {
        let file = NamedTempFile::new().unwrap();
        // Only root can give a file away.
        let _ = chown(file.path(), Some(1), Some(1));
        let owner = || file.path().metadata().map(|it| (it.uid(), it.gid())).unwrap();
        let before = owner();
        write(file.path(), "a").unwrap();
        assert_eq!(owner(), before);
    }
}
