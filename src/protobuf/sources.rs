//! Reads what `--proto` names: `.proto` files, folders of them, and descriptor sets.
//!
//! A source file is known by its place on disk and not by the name under which it is imported, so
//! no root has to be chosen, and no file is read twice under two names.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use prost_reflect::prost::Message;
use prost_reflect::prost_types::{FileDescriptorProto, FileDescriptorSet};
use regex::{Captures, Regex};

use super::link::{self, Effort, Rejected};
use super::schema::Schemas;
use super::{builtin, extent};
use crate::{limits, text};

/// The path of `dependency` in a `FileDescriptorProto`.
const IMPORTS: i32 = 3;
/// Stands in no file name that is portable.
const MASKED_DOT: &str = "*";

/// The user's schemas, and what was wrong with them. Messages are safe to print.
#[derive(Debug, Default)]
pub struct Loaded {
    pub schemas: Schemas,
    pub warnings: Vec<String>,
}

/// A file descriptor, and where it came from.
struct Source {
    descriptor: FileDescriptorProto,
    /// The `.proto` file, or the descriptor set.
    path: PathBuf,
    /// The user named its file, so a fault in it ends the run.
    is_named: bool,
}

/// What is wrong with one file.
struct Fault {
    message: String,
    is_fatal: bool,
}

#[derive(Default)]
struct Loader {
    roots: Vec<PathBuf>,
    sources: Vec<Source>,
    /// The name of each file that was tried, by its canonical path.
    names: BTreeMap<PathBuf, String>,
    /// By the name of the importing file.
    missing_imports: BTreeMap<String, Vec<String>>,
    faults: Vec<Fault>,
}

impl Loaded {
    /// `roots` are searched for imports first. The error is safe to print.
    pub fn read(paths: &[PathBuf], roots: &[PathBuf]) -> Result<Self, String> {
        if let Some(root) = roots.iter().find(|root| !root.is_dir()) {
            return Err(format!("--proto-path {} is not a folder", text::file_name(root)));
        }
        if paths.is_empty() {
            return Ok(Self::default());
        }
        let mut loader = Loader { roots: roots.to_vec(), ..Loader::default() };
        let (folders, files): (Vec<_>, Vec<_>) = paths.iter().partition(|path| path.is_dir());
        for file in files {
            // As for protoc, a name may be relative to an import root.
            let mut places = [file.clone()].into_iter().chain(roots.iter().map(|it| it.join(file)));
            loader.open(&places.find(|place| place.exists()).unwrap_or(file.clone()), true);
        }
        for folder in folders {
            loader.open_folder(folder)?;
        }
        let mut next = 0;
        while next < loader.sources.len() {
            loader.open_imports(next);
            next += 1;
        }
        loader.link()
    }
}

impl Loader {
    fn open_folder(&mut self, top: &Path) -> Result<(), String> {
        self.roots.push(top.to_owned());
        let (mut stack, mut seen, mut has_file) = (vec![top.to_owned()], BTreeSet::new(), false);
        while let Some(folder) = stack.pop() {
            if !seen.insert(canonical(&folder)) {
                continue;
            }
            let entries = fs::read_dir(&folder).map(|it| it.flatten().map(|entry| entry.path()));
            let entries = entries.map_err(|cause| self.fault(unreadable(&folder, &cause), false));
            for path in entries.into_iter().flatten().collect::<BTreeSet<_>>() {
                if path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b".")) {
                    continue;
                } else if path.is_dir() {
                    stack.push(path);
                } else if is_proto(&path) && path.is_file() {
                    self.open(&path, false);
                    has_file = true;
                }
            }
        }
        has_file.then_some(()).ok_or(format!("{} holds no .proto file", text::file_name(top)))
    }

    fn fault(&mut self, message: String, is_fatal: bool) {
        self.faults.push(Fault { message: text::printable(message.as_bytes()).into(), is_fatal });
    }

    /// Returns the name by which others import it.
    fn open(&mut self, path: &Path, is_named: bool) -> String {
        let key = canonical(path);
        if let Some(name) = self.names.get(&key) {
            return name.clone();
        }
        let mut name = path.to_string_lossy().into_owned();
        match read(path, &name) {
            Ok(descriptors) => {
                for mut descriptor in descriptors {
                    if let Some(well_known) = well_known_name(&descriptor) {
                        descriptor.name = Some(well_known.clone());
                        name = well_known;
                    }
                    self.sources.push(Source { descriptor, path: path.to_owned(), is_named });
                }
            }
            Err(message) => self.fault(message, is_named),
        }
        self.names.insert(key, name.clone());
        name
    }

    fn open_imports(&mut self, index: usize) {
        let imports = self.sources[index].descriptor.dependency.clone();
        for (number, import) in imports.iter().enumerate() {
            let is_built_in = builtin::pool().get_file_by_name(import).is_some();
            if is_built_in && link::is_well_known(import)
                || self.sources.iter().any(|source| source.descriptor.name() == import)
            {
                continue;
            }
            let source = &self.sources[index];
            match self.locate(import, &source.path, is_built_in) {
                Some(path) => {
                    self.sources[index].descriptor.dependency[number] = self.open(&path, false);
                }
                None if is_built_in => {}
                None => {
                    let message = self.not_found(source, number);
                    let name = source.descriptor.name().to_owned();
                    self.missing_imports.entry(name).or_default().push(message);
                }
            }
        }
    }

    fn locate(&self, import: &str, importer: &Path, is_built_in: bool) -> Option<PathBuf> {
        if import.starts_with("./") || import.starts_with("../") {
            return Some(importer.with_file_name(import)).filter(|path| path.is_file());
        }
        let absolute = canonical(importer);
        let above = importer.ancestors().skip(1).chain(absolute.ancestors().skip(1));
        let folders = self.roots.iter().map(PathBuf::as_path).chain(above);
        let given = || self.names.keys().find(|path| path.ends_with(import)).cloned();
        // Files are often handed on without their folders.
        let beside = || {
            let path = importer.with_file_name(Path::new(import).file_name()?);
            (!is_built_in && path != importer && path.is_file()).then_some(path)
        };
        folders.map(|it| it.join(import)).find(|path| path.is_file()).or_else(given).or_else(beside)
    }

    fn not_found(&self, Source { descriptor, path, .. }: &Source, number: usize) -> String {
        let mut locations = descriptor.source_code_info.iter().flat_map(|info| &info.location);
        let location = locations.find(|location| location.path == [IMPORTS, number as i32]);
        let line = location.and_then(|it| usize::try_from(*it.span.first()?).ok()).map(|it| it + 1);
        let roots: String = self.roots.iter().map(|root| format!("{}, ", root.display())).collect();
        format!(
            "{}: cannot find the import \"{}\" in {roots}{} or the folders above it",
            place(descriptor.name(), line),
            descriptor.dependency[number],
            canonical(path).parent().unwrap_or(path).display(),
        )
    }

    fn link(mut self) -> Result<Loaded, String> {
        let sources = std::mem::take(&mut self.sources);
        let named = sources.iter().filter(|source| source.is_named);
        let named: BTreeSet<_> = named.map(|it| it.descriptor.name().to_owned()).collect();
        let (pool, rejected) = link::link(
            sources.into_iter().map(|source| source.descriptor),
            builtin::pool(),
            Effort::UNLIMITED,
        );
        for Rejected { file, line, cause } in rejected {
            for missing in self.missing_imports.remove(&file).unwrap_or_default() {
                self.fault(format!("{missing}; --proto-path adds a folder"), false);
            }
            self.fault(format!("{}: {cause}", place(&file, line)), named.contains(&file));
        }
        let is_fatal = pool.files().len() == 0 || self.faults.iter().any(|fault| fault.is_fatal);
        for missing in std::mem::take(&mut self.missing_imports).into_values().flatten() {
            self.fault(format!("{missing}; no field needs it"), false);
        }
        let warnings: Vec<_> = self.faults.into_iter().map(|fault| fault.message).collect();
        if is_fatal {
            return Err(warnings.join("\n"));
        }
        Ok(Loaded { schemas: Schemas::new(pool), warnings })
    }
}

fn canonical(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

fn is_proto(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("proto"))
}

fn place(file: &str, line: Option<usize>) -> String {
    line.map_or_else(|| file.to_owned(), |line| format!("{file}:{line}"))
}

fn unreadable(path: &Path, cause: &io::Error) -> String {
    format!("cannot read {}: {cause}", path.display())
}

/// The usual name of a file that is a copy of one with well-known types.
fn well_known_name(file: &FileDescriptorProto) -> Option<String> {
    let base = Path::new(file.name()).file_name()?.to_str()?;
    let name = format!("{}/{base}", file.package().replace('.', "/"));
    (link::is_well_known(&name) && builtin::pool().get_file_by_name(&name).is_some())
        .then_some(name)
}

fn read(path: &Path, name: &str) -> Result<Vec<FileDescriptorProto>, String> {
    let (mut bytes, limit) = (Vec::new(), limits::TEXT_INPUT);
    fs::File::open(path)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| unreadable(path, &cause))?;
    if bytes.len() > limit {
        return Err(format!("{name} passes the text input limit of {limit} bytes"));
    }
    let is_set = |files: &Vec<FileDescriptorProto>| {
        !files.is_empty() && files.iter().all(|file| file.name.is_some())
    };
    if let Some(files) = FileDescriptorSet::decode(&*bytes).ok().map(|it| it.file).filter(is_set) {
        return Ok(files);
    }
    let bytes = text::from_saved(bytes);
    // Outside comments only ASCII counts, so a legacy code page does no harm.
    let source = String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    let source = source.trim_end_matches('\x1a').replace(['\u{a0}', '\u{feff}'], " ");
    if !is_proto(path) && text::as_text(source.as_bytes()).is_none() {
        return Err(format!("{name} is neither a .proto file nor a whole descriptor set"));
    }
    if extent::declarations(&source) > limits::PROTOBUF_FIELDS {
        let limit = text::counted(limits::PROTOBUF_FIELDS as u64, "declaration");
        return Err(format!("{name} passes the limit of {limit}"));
    }
    match protox::file::File::from_source(name, &mask_relative_imports(&source)) {
        Ok(_) if source.trim().is_empty() => Err(format!("{name} is empty")),
        Ok(file) => {
            let mut file = FileDescriptorProto::from(file);
            file.dependency.iter_mut().for_each(|import| *import = import.replace(MASKED_DOT, "."));
            Ok(vec![file])
        }
        Err(error) => Err(match source.lines().position(declares_edition) {
            Some(line) => format!(
                "{}: editions are read only from descriptor sets; make one with \
                 `protoc --include_imports -o FILE` or `buf build -o FILE`",
                place(name, Some(line + 1))
            ),
            // This form starts with the file, line and column.
            None if source.contains("group") => format!("{error:?}"),
            // protox gives a faulty import the words of a faulty group.
            None => format!("{error:?}").replace("invalid group name", "invalid import path"),
        }),
    }
}

/// protobuf.js takes imports that start with `./` or `../`, and protox refuses them.
fn mask_relative_imports(source: &str) -> Cow<'_, str> {
    static RELATIVE: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#"\bimport\s*(public|weak)?\s*["'](\.\.?/)+"#).expect("the pattern is valid")
    });
    RELATIVE.replace_all(source, |found: &Captures<'_>| found[0].replace('.', MASKED_DOT))
}

fn declares_edition(line: &str) -> bool {
    let value = line.split_once('=').filter(|(key, _)| key.trim() == "edition");
    value.is_some_and(|(_, value)| value.trim_start().starts_with(['"', '\'']))
}
