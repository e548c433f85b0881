//! Likely names that one section alone suggests. `inference` adds what takes more than that.

use super::{Basis, FieldSection, Kind};

const REQUEST_PSEUDO_HEADERS: [&str; 4] = [":method", ":scheme", ":authority", ":path"];

pub fn add_guesses(section: &mut FieldSection) {
    let (block, kind) = (&section.list, section.kind);
    let is_regular = |field| block.name(field).is_some_and(|name| !name.starts_with(b":"));
    let first_regular = block.fields.iter().position(is_regular).unwrap_or(block.fields.len());
    for index in 0..block.fields.len() {
        let block = &section.list;
        let field = &block.fields[index];
        if !field.name.is_known() {
            let may_be_pseudo = index < first_regular.min(REQUEST_PSEUDO_HEADERS.len());
            let guess = match block.value(field) {
                _ if index == 0 && kind == Kind::Response => Some(":status"),
                Some([b'/', ..]) if may_be_pseudo && kind.is_request() => Some(":path"),
                Some(value) => by_value(value, kind),
                None => None,
            };
            // Pseudo-headers come once, and so as a rule do the other names guessed here.
            let guess = guess.filter(|name| {
                !name.starts_with(':') || block.named(name.as_bytes()).next().is_none()
            });
            note(section, index, guess);
        }
    }
    if kind.is_request() {
        by_elimination(section, first_regular);
    }
}

/// One pseudo-header is missing, and one field stands where it would.
fn by_elimination(section: &mut FieldSection, first_regular: usize) {
    let block = &section.list;
    let front = &block.fields[..first_regular.min(REQUEST_PSEUDO_HEADERS.len())];
    let is_present = |name: &&str| {
        front.iter().enumerate().any(|(index, field)| {
            block.name(field) == Some(name.as_bytes()) || section.guess(index) == Some(name)
        })
    };
    let missing: Vec<_> =
        REQUEST_PSEUDO_HEADERS.into_iter().filter(|name| !is_present(name)).collect();
    let nameless = (0..front.len())
        .find(|&index| !front[index].name.is_known() && section.guess(index).is_none());
    if let ([name], Some(index)) = (&missing[..], nameless) {
        note(section, index, Some(name));
    }
}

fn note(section: &mut FieldSection, index: usize, guess: Option<&'static str>) {
    let inference = section.infer(index);
    (inference.guess, inference.basis) = (guess.map(Into::into), guess.map(|_| Basis::Form));
}

fn by_value(value: &[u8], kind: Kind) -> Option<&'static str> {
    let is_hex = |part: &[u8], len| part.len() == len && part.iter().all(u8::is_ascii_hexdigit);
    let is_number = |digits: &[u8]| !digits.is_empty() && digits.iter().all(u8::is_ascii_digit);
    let is_traceparent = || {
        let mut parts = value.split(|&byte| byte == b'-');
        [2, 32, 16, 2].into_iter().all(|len| parts.next().is_some_and(|part| is_hex(part, len)))
    };
    let starts = |prefixes: &[&str]| prefixes.iter().any(|p| value.starts_with(p.as_bytes()));
    Some(match value {
        _ if starts(&["application/grpc", "multipart/related"]) => "content-type",
        _ if !kind.is_request() => return None,
        b"trailers" => "te",
        _ if starts(&["Bearer ", "Basic "]) => "authorization",
        _ if starts(&["Mozilla/", "grpc-", "curl/"]) => "user-agent",
        _ if is_traceparent() => "traceparent",
        [digits @ .., b'H' | b'M' | b'S' | b'm' | b'u' | b'n']
            if digits.len() <= 8 && is_number(digits) =>
        {
            "grpc-timeout"
        }
        _ => return None,
    })
}
