//! Which header fields and query parameters hold credentials.

use std::sync::LazyLock;

use regex::bytes::Regex;

/// The short words count only when they are whole, so that `author` and `keyword` stay readable.
/// Punctuation, a capital or a digit parts words.
static CREDENTIAL_NAME: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = "(?i-u)authorization|authentication|cookie|token|secret|password|passwd|apikey\
        |(access|private|signing|auth|app|client|licen[cs]e|master|subscription|user)key\
        |credential|signature|session|sessid|csrf|xsrf\
        |passphrase|userpwd|pass.?code|(auth|access|mfa|2fa).?code|assertion|macaroon\
        |(^|[^a-z0-9])(o?auth|creds?|key|jwt|sig|sid|ps?wd?|pin|pass|t?otp|bearer|hmac|dpop)($|[^a-z0-9])\
        |(^|[^a-z0-9])(?-i:([Aa]uth|[Jj]wt|[Pp](s?wd?|in|ass)|[Oo]tp)[A-Z0-9])\
        |(?-i:[a-z0-9](Auth|Key|Jwt|Ps?wd?|Pin|Pass|Otp)($|[^a-z]))";
    Regex::new(pattern).expect("the pattern is valid")
});

/// Names that have such a word, but say how to sort, find or log in.
static HARMLESS_NAME: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = "(?-u)^(access-control-allow-credentials|(idempotency|sec-websocket|surrogate)-key\
        |(cache|foreign|idempotency|issue|object|partition|project|range|row|sort)Key\
        |auth(Method|Mode|Type|Version)|useAuth)$";
    Regex::new(pattern).expect("the pattern is valid")
});

/// Whether a header field of this name holds a credential.
pub fn is_credential(name: &[u8]) -> bool {
    CREDENTIAL_NAME.is_match(name) && !HARMLESS_NAME.is_match(name)
}

/// Whether a credential of this name is chosen by a person, and so may be any word or number.
pub fn is_password(name: &[u8]) -> bool {
    static NAME: LazyLock<Regex> =
        LazyLock::new(|| Regex::new("(?i-u)pass|ps?wd?|pin|otp").expect("the pattern is valid"));
    NAME.is_match(name)
}

/// Whether the word is a well-known authentication scheme (RFC 9110 §11.1).
pub fn is_scheme(word: &[u8]) -> bool {
    const SCHEMES: [&[u8]; 8] =
        [b"apikey", b"basic", b"bearer", b"digest", b"dpop", b"negotiate", b"ntlm", b"token"];
    SCHEMES.iter().any(|scheme| word.eq_ignore_ascii_case(scheme))
}

/// Whether a field or parameter of this name lets a request be found in logs and traces.
pub fn is_trace_id(name: &[u8]) -> bool {
    static NAME: LazyLock<Regex> = LazyLock::new(|| {
        let pattern = "(?i-u)(request|req|trace|span|correlation|transaction)[-_. ]?(uu)?id$\
            |^(traceparent|tracestate|b3|cf-ray|x-amz-id-2|x-amz-cf-id|x-cloud-trace-context\
            |traceresponse|x-azure-ref|x-vercel-id|sentry-trace|grpc-trace-bin|x-datadog-parent-id)$";
        Regex::new(pattern).expect("the pattern is valid")
    });
    NAME.is_match(name)
}

/// Whether a query parameter of this name is likely to hold one. OAuth uses the short names.
pub fn is_secret_parameter(name: &[u8]) -> bool {
    const NAMES: [&[u8]; 6] =
        [b"code", b"state", b"nonce", b"ticket", b"code_verifier", b"samlresponse"];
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
        for name in [":authority", "x-author", "x-keyword", "idempotency-key", "x-request-id"] {
            assert!(!is_credential(name.as_bytes()), "{name}");
        }
        for name in ["userPwd", "pass1", "pswd", "otpCode", "x-totp", "mfa_code", "basicAuth"] {
            assert!(is_credential(name.as_bytes()), "{name}");
        }
        for name in ["AUTHOR", "postAuthor", "searchKeyword", "passengers", "lastPing", "sortKey"] {
            assert!(!is_credential(name.as_bytes()), "{name}");
        }
        assert!(
            looks_like_token(b"4f9a1c0e7b2d48f6a3c5")
                && !looks_like_token(b"winter-boots-for-children")
        );
    }
}
