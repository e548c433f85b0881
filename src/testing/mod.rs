//! Support for tests: builders that make traffic, and the places of test data.

pub mod exchange;
pub mod frames;
pub mod hops;
pub mod messages;
pub mod observe;
pub mod quic;
pub mod traffic;

use std::path::PathBuf;

/// A path in the outside corpus. Tests that call this are `#[ignore]`d.
pub fn corpus(path: &str) -> PathBuf {
    let root = std::env::var_os("H2SCOPE_CORPUS").expect("H2SCOPE_CORPUS must name the corpus");
    PathBuf::from(root).join(path)
}

/// A path in this repository.
pub fn in_repo(path: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// The entries of a folder, sorted by name.
pub fn entries(folder: PathBuf) -> Vec<PathBuf> {
    let listing = std::fs::read_dir(&folder).unwrap_or_else(|e| panic!("{folder:?}: {e}"));
    let mut paths: Vec<_> = listing.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}
