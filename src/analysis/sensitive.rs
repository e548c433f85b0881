//! Which header fields and query parameters hold credentials.

/// Wherever one of these is part of a name, the value is taken for a secret.
const PARTS: [&[u8]; 13] = [
    b"authorization",
    b"authentication",
    b"cookie",
    b"token",
    b"secret",
    b"password",
    b"passwd",
    b"apikey",
    b"credential",
    b"signature",
    b"session",
    b"csrf",
    b"xsrf",
];

/// These count only as whole words, so that `author` and `keyword` stay readable.
const WORDS: [&[u8]; 11] =
    [b"auth", b"key", b"jwt", b"sig", b"sid", b"pwd", b"pass", b"otp", b"bearer", b"hmac", b"dpop"];

/// Whether a header field of this name holds a credential.
pub fn is_credential(name: &[u8]) -> bool {
    let name = name.to_ascii_lowercase();
    let mut words = name.split(|byte| !byte.is_ascii_alphanumeric());
    PARTS.iter().any(|part| name.windows(part.len()).any(|window| window == *part))
        || words.any(|word| WORDS.contains(&word) || word.ends_with(b"accesskey"))
}

/// Whether a query parameter of this name is likely to hold one. OAuth uses the short names.
pub fn is_secret_parameter(name: &[u8]) -> bool {
    const NAMES: [&[u8]; 6] =
        [b"code", b"state", b"nonce", b"ticket", b"assertion", b"samlresponse"];
    is_credential(name) || NAMES.iter().any(|known| name.eq_ignore_ascii_case(known))
}

/// Whether a value looks like a credential whatever its name.
pub fn looks_like_credential(value: &[u8]) -> bool {
    let has_scheme = |scheme: &[u8]| {
        value.len() > scheme.len() && value[..scheme.len()].eq_ignore_ascii_case(scheme)
    };
    // A JSON Web Token starts with `{"` in base64.
    let is_jwt = value.starts_with(b"eyJ") && value.contains(&b'.');
    is_jwt || has_scheme(b"bearer ") || has_scheme(b"basic ")
}

/// Whether a query value is long and random enough to be a token.
pub fn looks_like_token(value: &[u8]) -> bool {
    const SHORTEST: usize = 20;
    let is_token_byte = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.~%=+/".contains(byte);
    looks_like_credential(value)
        || (value.len() >= SHORTEST
            && value.iter().all(is_token_byte)
            && value.iter().filter(|byte| byte.is_ascii_digit()).count() >= 2
            && value.iter().any(u8::is_ascii_alphabetic))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_are_told_from_their_neighbours() {
        for name in ["Authorization", "set-cookie", "x-api-key", "x-amz-security-token", "x-auth"] {
            assert!(is_credential(name.as_bytes()), "{name}");
        }
        for name in [":authority", "x-author", "x-keyword", "content-type", "x-request-id"] {
            assert!(!is_credential(name.as_bytes()), "{name}");
        }
        assert!(
            looks_like_token(b"4f9a1c0e7b2d48f6a3c5")
                && !looks_like_token(b"winter-boots-for-children")
        );
    }
}
