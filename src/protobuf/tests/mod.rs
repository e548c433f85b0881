mod messages;
mod schemas;

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;

use super::*;

const SERVER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 1);

/// Writes the files to a new folder, and reads `paths` within it. Messages lack its name.
fn load(files: &[(&str, &[u8])], paths: &[&str], roots: &[&str]) -> Result<Loaded, String> {
    let folder = tempfile::tempdir().unwrap();
    let top = folder.path().canonicalize().unwrap();
    for (name, content) in files {
        fs::create_dir_all(top.join(name).parent().unwrap()).unwrap();
        fs::write(top.join(name), content).unwrap();
    }
    let within = |names: &[&str]| names.iter().map(|name| top.join(name)).collect::<Vec<PathBuf>>();
    let shorten = |message: &String| message.replace(&format!("{}/", top.display()), "");
    let loaded = Loaded::read(&within(paths), &within(roots)).map_err(|error| shorten(&error))?;
    Ok(Loaded { warnings: loaded.warnings.iter().map(shorten).collect(), ..loaded })
}

fn delimited(number: u8, content: &[u8]) -> Vec<u8> {
    let mut bytes = vec![number << 3 | 2];
    prost_reflect::prost::encode_length_delimiter(content.len(), &mut bytes).unwrap();
    [&bytes, content].concat()
}
