//! Paths with their ids taken out, so that `/items/7` and `/items/8` are counted together.

pub const PLACEHOLDER: &str = "{id}";

/// A number, a hash or UUID, or a word with a long number in it, as in `imsi-001010000000001`.
fn is_id(word: &[u8]) -> bool {
    const LONG_NUMBER: usize = 4;
    const SHORTEST_HASH: usize = 8;
    const SHORTEST_TOKEN: usize = 20;
    let digits = word.iter().filter(|byte| byte.is_ascii_digit()).count();
    let longest_number = word.split(|byte| !byte.is_ascii_digit()).map(<[u8]>::len).max();
    let is_hex = word.iter().all(|&byte| byte.is_ascii_hexdigit() || byte == b'-');
    digits > 0
        && (digits == word.len()
            || longest_number >= Some(LONG_NUMBER)
            || is_hex && word.len() >= SHORTEST_HASH
            || word.len() >= SHORTEST_TOKEN && digits >= 3 && !word.contains(&b'.'))
}

/// `None` if the path holds no id. A file's extension stays.
pub(super) fn of(path: &[u8]) -> Option<Vec<u8>> {
    let mut template = Vec::with_capacity(path.len());
    for segment in path.split(|&byte| byte == b'/') {
        let is_extension = |&dot: &usize| {
            segment.get(dot + 1).is_some_and(u8::is_ascii_alphabetic) && segment.len() - dot <= 6
        };
        let dot = memchr::memrchr(b'.', segment).filter(is_extension);
        let (stem, extension) = segment.split_at(dot.unwrap_or(segment.len()));
        template.extend_from_slice(if is_id(stem) { PLACEHOLDER.as_bytes() } else { stem });
        template.extend_from_slice(extension);
        template.push(b'/');
    }
    template.pop();
    (template != path).then_some(template)
}

#[cfg(test)]
mod tests {
    #[test]
    fn ids_go_and_versions_stay() {
        let of = |path: &str| super::of(path.as_bytes()).map(|it| String::from_utf8(it).unwrap());
        for (path, template) in [
            ("/v2/items/7/parts/31/", "/v2/items/{id}/parts/{id}/"),
            ("/nudm-sdm/v2/imsi-001010000000001/am-data", "/nudm-sdm/v2/{id}/am-data"),
            ("/u/3f2b8c1e-9a4d-4e6f-b1c2-0d9e8f7a6b5c", "/u/{id}"),
            ("/img/42.png", "/img/{id}.png"),
        ] {
            assert_eq!(of(path).as_deref(), Some(template));
        }
        for path in ["/", "/shop.v1.Orders/Get2", "/oauth2/token", "/api/1.1/feedface", "*", ""] {
            assert_eq!(of(path), None, "{path}");
        }
    }
}
