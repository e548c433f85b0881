//! File names from captured text. Each is one plain word: no path, no option, and not hidden.

use percent_encoding::percent_decode;

use crate::body::large::{essence, parameter};

/// Leaves room for marks and a number within the 255 bytes of most file systems.
const NAME_BYTES: usize = 120;
const EXTENSION_BYTES: usize = 12;

/// `None` if nothing of it is left.
pub fn safe(bytes: &[u8]) -> Option<String> {
    let last = bytes.rsplit(|byte| b"/\\".contains(byte)).next()?;
    let is_plain = |c: char| c.is_alphanumeric() || "._-+".contains(c);
    let word = String::from_utf8_lossy(last).replace(|c| !is_plain(c), "_");
    let word = word.trim_start_matches(['.', '-', '+']).trim_end_matches('.');
    let (stem, extension) = split_extension(word);
    let fitting = stem.char_indices().take_while(|&(at, _)| at < NAME_BYTES);
    let stem: String = fitting.map(|(_, c)| c).collect();
    let guard = if is_device(&stem) { "_" } else { "" };
    (!stem.is_empty()).then(|| format!("{guard}{stem}{extension}"))
}

/// Windows opens a device by these names, whatever the extension.
fn is_device(stem: &str) -> bool {
    let word = stem.split('.').next().unwrap_or(stem).to_ascii_uppercase();
    let port = word.strip_prefix("COM").or(word.strip_prefix("LPT"));
    ["CON", "PRN", "AUX", "NUL"].contains(&word.as_str())
        || port.is_some_and(|rest| rest.chars().count() == 1 && rest.chars().all(char::is_numeric))
}

/// The extension keeps its dot, and `.tar` in front of it.
fn split_extension(name: &str) -> (&str, &str) {
    let dot = name.rfind('.').filter(|&dot| dot > 0 && name.len() - dot <= EXTENSION_BYTES);
    let Some(dot) = dot else { return (name, "") };
    name.split_at(name[..dot].strip_suffix(".tar").map_or(dot, str::len))
}

/// `a.partial.txt` from `a.txt` and `.partial`.
pub fn marked(name: &str, mark: &str) -> String {
    let (stem, extension) = split_extension(name);
    format!("{stem}{mark}{extension}")
}

/// RFC 6266 §4.3, where `filename*` (RFC 8187) goes before `filename`.
pub fn of_disposition(value: &[u8]) -> Option<String> {
    let extended = parameter(value, "filename*").and_then(|value| {
        let mut pieces = value.splitn(3, |&byte| byte == b'\'');
        let (charset, encoded) = (pieces.next()?, pieces.nth(1)?);
        match charset.eq_ignore_ascii_case(b"iso-8859-1") {
            true => safe(percent_decode(encoded).map(char::from).collect::<String>().as_bytes()),
            false => safe(&percent_decode(encoded).collect::<Vec<_>>()),
        }
    });
    extended.or_else(|| safe(parameter(value, "filename")?))
}

/// The last segment, without the query.
pub fn of_path(path: &[u8]) -> String {
    let path = path.split(|byte| b"?#".contains(byte)).next().unwrap_or(path);
    let last = path.rsplit(|&byte| byte == b'/').find(|segment| !segment.is_empty());
    let name = last.and_then(|last| safe(&percent_decode(last).collect::<Vec<_>>()));
    name.unwrap_or_else(|| "index".to_owned())
}

/// Gives a name that has no extension the usual one of its type.
pub fn with_extension(name: String, content_type: Option<&[u8]>) -> String {
    let essence = content_type.map(essence).unwrap_or_default();
    let subtype = essence.rsplit(['/', '+']).next().unwrap_or_default();
    let extension = match subtype {
        _ if !split_extension(&name).1.is_empty() => return name,
        _ if essence.starts_with("application/grpc") => "grpc",
        _ if essence == "image/svg+xml" => "svg",
        "plain" | "event-stream" | "x-www-form-urlencoded" => "txt",
        "javascript" => "js",
        "jpeg" => "jpg",
        "avif" | "css" | "csv" | "gif" | "html" | "json" | "mp4" | "pdf" | "png" | "wasm"
        | "webp" | "woff2" | "xml" | "zip" => subtype,
        _ => return name,
    };
    format!("{name}.{extension}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_plain_words() {
        for (path, name) in [
            ("/a/b%20c.txt?x=/y", "b_c.txt"),
            ("/%2e%2e%2f%2e%2e%2f.bashrc", "bashrc"),
            ("/a/..", "index"),
            ("/docs/", "docs"),
            ("/--force", "force"),
            ("/$(id)%0a%1b%e2%80%ae", "__id____"),
            ("/nul.txt", "_nul.txt"),
            ("/c:%5cwindows%5cx.dll", "x.dll"),
        ] {
            assert_eq!(of_path(path.as_bytes()), name);
        }
        let both = b"attachment; filename=\"a;b\"; filename*=UTF-8''%e2%82%ac%c3%a9.tar.gz";
        assert_eq!(marked(&of_disposition(both).unwrap(), "-2"), "_é-2.tar.gz");
        let long = safe(format!("{}.bin", "é".repeat(500)).as_bytes()).unwrap();
        assert!(long.len() < 130 && long.ends_with("é.bin"));
    }
}
