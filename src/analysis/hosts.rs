//! The names that the user gives to addresses, in a file like `/etc/hosts`.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use crate::text::{excerpt, printable};

/// A whole host, or one port of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    ip: IpAddr,
    port: Option<u16>,
}

impl Place {
    fn parse(word: &str) -> Option<Self> {
        let (ip, port): (IpAddr, _) = match word.parse::<SocketAddr>() {
            Ok(address) => (address.ip(), Some(address.port())),
            // A zone is no part of a captured address.
            Err(_) => (word.split('%').next()?.trim_matches(['[', ']']).parse().ok()?, None),
        };
        Some(Self { ip: ip.to_canonical(), port })
    }
}

/// Why a file of host names cannot be used.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum HostsError {
    #[error("line {0}: expected an address and a name, as in `10.0.0.2 gateway`, found `{1}`")]
    Line(usize, String),
    #[error("line {0} is not UTF-8; save the file as UTF-8")]
    Encoding(usize),
    #[error("it names no address; write lines like `10.0.0.2 gateway` or `10.0.0.3:8080 orders`")]
    Empty,
}

/// Names for addresses, safe to print.
#[derive(Clone, Debug, Default)]
pub struct HostNames(BTreeMap<Place, String>);

/// Where a spreadsheet's separator is used, a name may hold spaces.
fn cells(line: &str) -> Vec<&str> {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}');
    let split = |is_separator: fn(char) -> bool| -> Vec<_> {
        let mut is_quoted = false;
        let at = |c| {
            is_quoted ^= c == '"';
            !is_quoted && is_separator(c)
        };
        line.split(at).collect()
    };
    let mut cells = split(|c| matches!(c, ',' | ';' | '|'));
    if cells.len() == 1 {
        cells = split(char::is_whitespace);
    }
    cells.iter_mut().for_each(|cell| *cell = cell.trim_matches(is_padding));
    cells.retain(|cell| !cell.is_empty());
    cells
}

impl HostNames {
    /// An address and a name on each line, in either order. The first name of an address holds.
    /// Titles may stand above the first address.
    pub fn parse(text: &[u8]) -> Result<Self, HostsError> {
        let mut names = BTreeMap::new();
        let separator = if text.contains(&b'\n') { b'\n' } else { b'\r' };
        for (number, line) in (1..).zip(text.split(|&byte| byte == separator)) {
            let line = line.split(|&byte| byte == b'#').next().unwrap_or_default();
            let line = str::from_utf8(line).map_err(|_| HostsError::Encoding(number))?;
            let cells = cells(line.trim_end_matches('\u{1a}'));
            let place = cells.iter().find_map(|cell| Place::parse(cell));
            let is_name =
                |cell: &&&str| Place::parse(cell).is_none() && cell.contains(char::is_alphabetic);
            // A mistyped address must not pass for a title.
            let is_numeric = |cell: &&str| {
                cell.starts_with(|c: char| c.is_ascii_digit()) && cell.matches('.').count() >= 2
                    || cell.matches(':').count() >= 2
            };
            match (place, cells.iter().find(is_name)) {
                (Some(place), Some(name)) => {
                    names.entry(place).or_insert_with(|| printable(name.as_bytes()).into_owned());
                }
                _ if cells.is_empty() => {}
                (None, _) if names.is_empty() && !cells.iter().any(is_numeric) => {}
                _ => return Err(HostsError::Line(number, excerpt(line.trim().as_bytes()))),
            }
        }
        if names.is_empty() { Err(HostsError::Empty) } else { Ok(Self(names)) }
    }

    /// The name of this port, or else of its host.
    pub fn get(&self, ip: IpAddr, port: Option<u16>) -> Option<&str> {
        let ip = ip.to_canonical();
        let name = self.0.get(&Place { ip, port }).or(self.0.get(&Place { ip, port: None }));
        name.map(String::as_str)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hosts_files_and_spreadsheets_are_read() {
        for text in [
            "# lab\n10.0.0.2\tgateway gw  # edge\n\n10.0.0.2:9000 orders\n[::1]:80 local\n",
            "Hosts\r\nName;Address\r\n\"gateway\";10.0.0.2\r\n;\r\norders; 10.0.0.2:9000\r\n",
        ] {
            let names = HostNames::parse(text.as_bytes()).unwrap();
            let at = |ip: &str, port| names.get(ip.parse().unwrap(), port);
            assert_eq!(at("10.0.0.2", Some(9000)), Some("orders"));
            assert_eq!(at("::ffff:10.0.0.2", Some(80)), Some("gateway"));
            assert_eq!(at("10.0.0.3", None), None);
        }
    }

    #[test]
    fn a_quoted_name_may_hold_a_separator() {
        let names = HostNames::parse(b"10.0.0.2,\"edge, west\"").unwrap();
        assert_eq!(names.get([10, 0, 0, 2].into(), None), Some("edge, west"));
    }

    #[test]
    fn a_mistake_is_told_with_its_line() {
        let error = |text: &[u8]| HostNames::parse(text).unwrap_err();
        assert_eq!(error(b"10.0.0.256 a"), HostsError::Line(1, "10.0.0.256 a".into()));
        assert_eq!(error(b"10.0.0.2 a\n10.0.0.3"), HostsError::Line(2, "10.0.0.3".into()));
        assert_eq!(error(b"10.0.0.2 caf\xe9"), HostsError::Encoding(1));
        assert_eq!(error(b"only a title"), HostsError::Empty);
    }
}
