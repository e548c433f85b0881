//! Tells a random token from words, names and numbers.

/// Shorter ones cannot be told from abbreviations.
pub const SHORTEST_TOKEN: usize = 16;

/// The letters that often follow `a`, `b` and so on in English and in identifiers.
const FOLLOWERS: [&str; 26] = [
    "bcdfgiklmnprstuvwxy",
    "aeijlorsuy",
    "acehiklortu",
    "adeiorsuy",
    "abcdefgilmnpqrstvwxy",
    "aefilortu",
    "aeghilnorsu",
    "aeiotu",
    "abcdefglmnoprstvz",
    "aeosu",
    "aeis",
    "adeilostuy",
    "abeilmopsu",
    "acdefgiknostuvy",
    "abcdfgiklmnoprstuvw",
    "adehiloprstu",
    "u",
    "acdegikmnorstuvy",
    "acehikopstuy",
    "acehilmoprstuy",
    "abcdegilmnprst",
    "aeio",
    "aehinos",
    "pt",
    "emps",
    "aeo",
];

/// The same, with a bit for each letter.
const FOLLOWER_BITS: [u32; 26] = {
    let (mut bits, mut letter) = ([0; 26], 0);
    while letter < 26 {
        let mut rest = FOLLOWERS[letter].as_bytes();
        while let [next, others @ ..] = rest {
            bits[letter] |= 1 << (*next - b'a');
            rest = others;
        }
        letter += 1;
    }
    bits
};

/// The evidence that makes a token. A random character gives about 3, and a word's takes 2 away.
const ENOUGH: i32 = 20;

/// How much more likely the pair is in a random token than in a name.
fn evidence(first: u8, second: u8) -> i32 {
    let place = |letter: u8| letter.to_ascii_lowercase() - b'a';
    match (first, second) {
        (b'0'..=b'9', b'0'..=b'9') => 0,
        _ if !(first.is_ascii_alphanumeric() && second.is_ascii_alphanumeric()) => -2,
        (b'0'..=b'9', _) | (_, b'0'..=b'9') => 4,
        (b'a'..=b'z', b'A'..=b'Z') => 3,
        _ if FOLLOWER_BITS[usize::from(place(first))] >> place(second) & 1 == 1 => -2,
        _ => 5,
    }
}

/// Whether some stretch of the run is too irregular for words. A prefix such as `sk_live_` does
/// not count against the rest.
fn is_irregular(run: &[u8], enough: i32) -> bool {
    let mut sum = 0;
    run.windows(2).any(|pair| {
        sum = (sum + evidence(pair[0], pair[1])).max(0);
        sum >= enough
    })
}

/// Hex digits, perhaps grouped as in a UUID. They are too few letters to look irregular.
fn is_hex(run: &[u8]) -> bool {
    run.iter().all(|&byte| byte.is_ascii_hexdigit() || byte == b'-')
        && run.iter().any(u8::is_ascii_alphabetic)
}

/// `run` has letters, digits and the punctuation of base64.
pub fn is_token(run: &[u8]) -> bool {
    run.len() >= SHORTEST_TOKEN && (is_hex(run) || is_irregular(run, ENOUGH))
}

/// A word of a path that strict redaction keeps: `orders`, `v1beta1`, `ListItems`, but no number.
pub fn is_plain_word(word: &[u8]) -> bool {
    const LONGEST: usize = 48;
    let word = match word {
        [b'v', b'0'..=b'9', stage @ ..]
            if stage.starts_with(b"alpha") || stage.starts_with(b"beta") =>
        {
            stage
        }
        _ => word,
    };
    let letters = word.iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
    let (stem, version) = word.split_at(letters);
    (1..=LONGEST).contains(&letters)
        && version.len() <= 2
        && version.iter().all(u8::is_ascii_digit)
        && !is_irregular(stem, ENOUGH * 3 / 5)
}
