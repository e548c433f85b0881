//! Imports run one way: down the layers between modules, and in no circle within one.
//!
//! An import is a `use` or a written-out path outside tests. It leads to the file that defines the
//! name, however it was re-exported.
//!
//! Circles are looked for among the children of each module, where a folder counts as one child.
//! A `mod.rs` is not a child: it declares and drives its children while they use its types, which
//! is the ordinary shape of Rust and no circle.

mod source;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use source::{Path, Source};

/// From low to high. Modules of one layer may import each other, in one direction.
const LAYERS: &[&[&str]] = &[
    &["limits", "text", "time", "flow", "finding", "delay"],
    &["capture"],
    &["net"],
    &["tcp", "tls", "compression"],
    &["hpack", "qpack", "quic"],
    &["http"],
    &["http1", "http2", "http3"],
    &["session"],
    &["protobuf"],
    &["body", "redact"],
    &["inference"],
    &["analysis"],
    &["engine", "present"],
    &["store"],
    &["export", "compare"],
    &["tui", "api"],
    &["cli"],
];

/// What the layers would allow, but would tie a module to one version of HTTP.
const KEPT_APART: &[(&str, &[&str])] = &[
    ("http", &["hpack", "qpack"]),
    ("http1", &["http2"]),
    ("http2", &["http1"]),
    ("body", &["session", "http1", "http2"]),
];

/// The files that import and that define, and the path as it is written.
struct Import {
    from: Path,
    to: Path,
    written: String,
}

fn imports(source: &Source) -> Vec<Import> {
    let import = |mention: &source::Mention| {
        let to = source.modules[&source.definition(mention)?].clone();
        let from = source.modules[&mention.module].clone();
        Some(Import { from, to, written: mention.path.join("::") })
    };
    source.mentions.iter().filter_map(import).filter(|import| import.from != import.to).collect()
}

fn layer(module: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&module))
}

fn layer_faults(source: &Source) -> BTreeSet<String> {
    let tops = source.modules.keys().filter_map(|module| module.first());
    let mut faults: BTreeSet<_> =
        tops.filter(|top| layer(top).is_none()).map(|top| format!("{top} has no layer")).collect();
    for Import { from, to, written } in imports(source) {
        let Some(importer) = from.first() else { continue };
        // The crate's root is above every layer.
        let is_forbidden = to.first().is_none_or(|imported| {
            let is_this = |&(module, others): &(&str, &[&str])| {
                module == importer && others.contains(&imported.as_str())
            };
            layer(importer).is_some_and(|own| layer(imported) > Some(own))
                || KEPT_APART.iter().any(is_this)
        });
        if is_forbidden {
            faults.insert(format!("{} must not import {written}", from.join("/")));
        }
    }
    faults
}

/// For each child, the siblings that it imports, each with one import as an example.
type Graph = BTreeMap<Path, BTreeMap<Path, String>>;

fn circles(source: &Source) -> BTreeSet<String> {
    let mut graph = Graph::new();
    for Import { from, to, written } in imports(source) {
        // Paths that never differ are those of a `mod.rs` and of something below it.
        if let Some(fork) = from.iter().zip(&to).position(|(a, b)| a != b) {
            let siblings = graph.entry(from[..=fork].to_vec()).or_default();
            siblings
                .entry(to[..=fork].to_vec())
                .or_insert(format!("{} ({written})", from.join("/")));
        }
    }
    let describe = |mut steps: Vec<&str>| {
        let least = (0..steps.len()).min_by_key(|&at| steps[at]).unwrap_or(0);
        steps.rotate_left(least);
        steps.join(" -> ")
    };
    graph.keys().filter_map(|start| shortest_circle(&graph, start)).map(describe).collect()
}

fn shortest_circle<'a>(graph: &'a Graph, start: &'a Path) -> Option<Vec<&'a str>> {
    let (mut queue, mut seen) = (VecDeque::from([(start, Vec::new())]), BTreeSet::new());
    while let Some((at, steps)) = queue.pop_front() {
        for (next, step) in graph.get(at).into_iter().flatten() {
            let steps = [&steps[..], &[step.as_str()]].concat();
            if next == start {
                return Some(steps);
            }
            if seen.insert(next) {
                queue.push_back((next, steps));
            }
        }
    }
    None
}

/// A glob of a module would hide from the other checks what is imported. One of an enum is harmless.
fn globs(source: &Source) -> BTreeSet<String> {
    let is_of_module = |written: &str| {
        let parent = written.strip_suffix("::*").and_then(|path| path.rsplit("::").next());
        parent.is_some_and(|name| name.starts_with(char::is_lowercase))
    };
    (imports(source).iter())
        .filter(|import| !import.from.is_empty() && is_of_module(&import.written))
        .map(|import| {
            format!("{} must name what it takes from {}", import.from.join("/"), import.written)
        })
        .collect()
}

fn faults(source: &Source) -> Vec<String> {
    [layer_faults, circles, globs].iter().flat_map(|check| check(source)).collect()
}

#[test]
fn imports_run_one_way() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let source = Source::read(&|file| std::fs::read_to_string(folder.join(file)).ok());
    let is_expected = |import: &Import| import.from[..] == ["cli"] && import.to[..] == ["text"];
    assert!(imports(&source).iter().any(is_expected), "the source was not understood");
    let faults = faults(&source);
    assert!(faults.is_empty(), "\n{}\n", faults.join("\n"));
}

/// The faults of a crate of these files. Any other file that they declare is empty.
fn faults_of(files: &[(&str, &str)]) -> Vec<String> {
    let files = BTreeMap::from_iter(files.iter().copied());
    faults(&Source::read(&|file| Some(files.get(file).copied().unwrap_or("").to_owned())))
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    let of_net = |text| faults_of(&[("lib.rs", "mod net; mod http2; mod text;"), ("net.rs", text)]);
    for text in [
        "use crate::http2::PREFACE;",
        "use crate::{text, http2::{self as h}};",
        "use super::http2;",
        "fn f() { println!(\"{}\", crate::http2::len::<u8>()); }",
        "struct S { frame: crate::http2::Frame }",
        "mod inner { use super::super::http2; }",
        "#[cfg(test)] use std::fmt; use crate::http2;",
        "#[cfg(not(test))] use crate::http2;",
        "use crate::Capture;",
    ] {
        assert!(
            matches!(&of_net(text)[..], [fault] if fault.starts_with("net must not")),
            "{text}"
        );
    }
    for text in [
        "use crate::text; pub(crate) fn f() {}",
        "#[cfg(test)] mod tests { use crate::http2; }",
        "/// [`crate::http2`]\nconst S: &str = \"crate::http2\";",
    ] {
        assert_eq!(of_net(text), [""; 0], "{text}");
    }
}

#[test]
fn versions_are_kept_apart_and_every_module_needs_a_layer() {
    let root = ("lib.rs", "mod http1; mod http2; mod new;");
    assert_eq!(
        faults_of(&[root, ("http1.rs", "use crate::http2;")]),
        ["http1 must not import crate::http2", "new has no layer"]
    );
}

#[test]
fn a_circle_is_found_through_re_exports_and_folders() {
    let with = |b| {
        faults_of(&[
            ("lib.rs", "mod tls;"),
            ("tls.rs", "mod a; mod b; pub use a::A as Renamed; use self::b::B; struct Shared;"),
            ("tls/a.rs", "use super::{B, Shared};"),
            ("tls/b.rs", "mod inner;"),
            ("tls/b/inner.rs", b),
        ])
    };
    assert_eq!(with("use crate::tls::Shared;"), [""; 0]);
    assert_eq!(
        with("use crate::tls::Renamed;"),
        ["tls/a (super::B) -> tls/b/inner (crate::tls::Renamed)"]
    );
    assert_eq!(
        with("use crate::tls::*;"),
        ["tls/b/inner must name what it takes from crate::tls::*"]
    );
}
