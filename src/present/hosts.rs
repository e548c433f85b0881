//! What hosts are called.

use std::net::{IpAddr, SocketAddr};

use crate::analysis::Ends;
use crate::analysis::hosts::HostNames;
use crate::flow::Role;
use crate::http::Exchange;
use crate::text::{self, excerpt};

/// The network functions of a 5G core (3GPP TS 29.510, `NFType`).
const FUNCTIONS: [&str; 26] = [
    "AF", "AMF", "AUSF", "BSF", "CHF", "EASDF", "GMLC", "HSS", "LMF", "MBSMF", "NEF", "NRF",
    "NSACF", "NSSAAF", "NSSF", "NWDAF", "PCF", "SCP", "SEPP", "SMF", "SMSF", "UCMF", "UDM", "UDR",
    "UDSF", "UPF",
];

/// Where a host's name comes from. The most telling is first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum NameSource {
    HostsFile,
    /// A 3GPP `user-agent`, by which a network function says what it is.
    UserAgent,
    /// The 3GPP service in a path that was asked of it.
    Service,
    Authority,
    ServerName,
}

impl NameSource {
    pub fn words(self) -> &'static str {
        match self {
            Self::HostsFile => "--hosts",
            Self::UserAgent => "its user-agent",
            Self::Service => "the 3GPP service asked of it",
            Self::Authority => ":authority",
            Self::ServerName => "SNI",
        }
    }
}

/// A host's name, safe to print.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostName {
    pub text: String,
    pub source: NameSource,
}

fn function(word: &[u8]) -> Option<String> {
    let known = FUNCTIONS.iter().find(|name| name.as_bytes().eq_ignore_ascii_case(word));
    known.map(|&name| name.to_owned())
}

/// A 3GPP `user-agent` starts with the function's type, as in `AMF` or `AMF-instance`.
pub fn client_name(exchange: &Exchange) -> Option<HostName> {
    let agent = exchange.lookup(Role::Client, "user-agent").captured()?;
    let text = function(agent.split(|&byte| byte == b'-').next()?)?;
    Some(HostName { text, source: NameSource::UserAgent })
}

/// `/nudm-sdm/v2/…` is a service of the UDM. A callback, or a request that an SCP is to route,
/// goes to somebody else.
fn service(exchange: &Exchange) -> Option<HostName> {
    let path = exchange.lookup(Role::Client, ":path").captured()?;
    let mut segments = path.strip_prefix(b"/n")?.split(|&byte| byte == b'/');
    let (api, version) = (segments.next()?, segments.next()?);
    let text = function(&api[..api.iter().position(|&byte| byte == b'-')?])?;
    let is_service = matches!(version, [b'v', b'0'..=b'9', ..])
        && exchange.lookup(Role::Client, "3gpp-sbi-callback").captured().is_none()
        && exchange.lookup(Role::Client, "3gpp-sbi-target-apiroot").captured().is_none();
    is_service.then_some(HostName { text, source: NameSource::Service })
}

/// What a request calls its server, unless that is only an address. `sni` is safe to print.
pub fn server_name(exchange: &Exchange, sni: Option<&str>) -> Option<HostName> {
    let authority = || {
        let authority = exchange.authority().captured()?;
        // What stands before an `@` is a credential.
        let host = authority.rsplit(|&byte| byte == b'@').next()?;
        let text = excerpt(host.split(|&byte| byte == b':').next()?);
        let is_name = !text.is_empty() && !text.starts_with('[') && text.parse::<IpAddr>().is_err();
        is_name.then_some(HostName { text, source: NameSource::Authority })
    };
    let sni = || Some(HostName { text: sni?.to_owned(), source: NameSource::ServerName });
    service(exchange).or_else(authority).or_else(sni)
}

/// The user's name for a server, or else its address.
pub fn address_name(address: SocketAddr, names: &HostNames) -> String {
    let name = names.get(address.ip(), Some(address.port()));
    name.map_or_else(|| address.to_string(), str::to_owned)
}

/// `10.0.0.1 → 10.0.0.2:80`, or with the user's names.
pub fn who_called_whom(client: IpAddr, server: SocketAddr, names: &HostNames) -> String {
    let client = names.get(client, None).map_or_else(|| client.to_string(), str::to_owned);
    format!("{client} → {}", address_name(server, names))
}

/// The same, and a network function is named beside its address: `AMF 10.0.0.1 → UDM 10.0.0.2:80`.
pub fn call_hosts(ends: &Ends, exchange: &Exchange, names: &HostNames) -> String {
    let mut text = String::new();
    push_call_hosts(&mut text, ends, exchange, names);
    text
}

pub fn push_call_hosts(out: &mut String, ends: &Ends, exchange: &Exchange, names: &HostNames) {
    let (client, server) = (ends.address(Role::Client).ip(), ends.address(Role::Server));
    let push_learnt = |out: &mut String, name: Option<HostName>| {
        name.into_iter().for_each(|name| out.extend([&name.text, " "]));
    };
    match names.get(client, None) {
        Some(given) => out.push_str(given),
        None => {
            push_learnt(out, client_name(exchange));
            text::push_ip(out, client);
        }
    }
    out.push_str(" → ");
    match names.get(server.ip(), Some(server.port())) {
        Some(given) => out.push_str(given),
        None => {
            push_learnt(out, service(exchange));
            text::push_address(out, server);
        }
    }
}
