//! The static table and the Huffman codes of delta.

use std::sync::LazyLock;

use crate::compression::StaticEntry;
use crate::compression::huffman::Code;
use crate::hpack::rfc7541::entries;

/// Index 0 comes first. The last entry is in the author's program, and not in Appendix A.
pub static STATIC_TABLE: [StaticEntry; 65] = entries![
    ":path" "/",
    ":scheme" "http",
    ":scheme" "https",
    ":method" "get",
    ":host" "",
    "cookie" "",
    ":status" "200",
    ":status-text" "OK",
    ":version" "1.1",
    "accept" "",
    "accept-charset" "",
    "accept-encoding" "",
    "accept-language" "",
    "accept-ranges" "",
    "allow" "",
    "authorizations" "",
    "cache-control" "",
    "content-base" "",
    "content-encoding" "",
    "content-length" "",
    "content-location" "",
    "content-md5" "",
    "content-range" "",
    "content-type" "",
    "date" "",
    "etag" "",
    "expect" "",
    "expires" "",
    "from" "",
    "if-match" "",
    "if-modified-since" "",
    "if-none-match" "",
    "if-range" "",
    "if-unmodified-since" "",
    "last-modified" "",
    "location" "",
    "max-forwards" "",
    "origin" "",
    "pragma" "",
    "proxy-authenticate" "",
    "proxy-authorization" "",
    "range" "",
    "referer" "",
    "retry-after" "",
    "server" "",
    "set-cookie" "",
    "status" "",
    "te" "",
    "trailer" "",
    "transfer-encoding" "",
    "upgrade" "",
    "user-agent" "",
    "vary" "",
    "via" "",
    "warning" "",
    "www-authenticate" "",
    "access-control-allow-origin" "",
    "content-disposition" "",
    "get-dictionary" "",
    "p3p" "",
    "x-content-type-options" "",
    "x-frame-options" "",
    "x-powered-by" "",
    "x-xss-protection" "",
    "connection" "keep-alive",
];

pub static REQUEST_HUFFMAN: LazyLock<Code> = LazyLock::new(|| Code::new(&REQUEST_CODE_LENGTHS));

const REQUEST_CODE_LENGTHS: [u8; 257] = [
    27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27,
    27, 27, 27, 27, 27, 27, 27, 27, 12, 12, 14, 15, 15, 6, 7, 15, 12, 12, 12, 12, 10, 6, 5, 4, 5,
    5, 5, 6, 7, 6, 7, 6, 7, 6, 6, 9, 18, 6, 17, 9, 13, 8, 8, 8, 8, 9, 7, 9, 9, 9, 10, 11, 9, 9, 9,
    9, 9, 10, 9, 9, 9, 9, 9, 9, 9, 10, 10, 14, 27, 14, 14, 6, 19, 5, 6, 5, 6, 4, 6, 6, 6, 5, 7, 8,
    6, 6, 5, 5, 5, 9, 5, 5, 4, 6, 8, 6, 8, 8, 9, 17, 12, 17, 12, 27, 27, 27, 27, 27, 27, 27, 27,
    27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27, 27,
    27, 27, 27, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26,
    26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26,
    26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26,
    26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26,
    26, 5,
];

pub static RESPONSE_HUFFMAN: LazyLock<Code> = LazyLock::new(|| Code::new(&RESPONSE_CODE_LENGTHS));

const RESPONSE_CODE_LENGTHS: [u8; 257] = [
    26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26,
    26, 26, 26, 26, 26, 26, 26, 26, 4, 12, 7, 14, 15, 9, 10, 13, 9, 9, 12, 10, 6, 6, 7, 8, 4, 4, 4,
    5, 5, 5, 6, 5, 5, 5, 5, 9, 16, 7, 14, 12, 17, 7, 9, 8, 8, 8, 8, 6, 9, 9, 8, 10, 9, 6, 8, 8, 9,
    9, 9, 7, 5, 9, 9, 8, 10, 10, 10, 12, 14, 11, 15, 9, 18, 5, 7, 6, 6, 5, 7, 7, 7, 6, 9, 9, 7, 7,
    6, 6, 6, 9, 6, 7, 6, 6, 8, 8, 8, 8, 9, 17, 14, 17, 16, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26,
    26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26, 26,
    25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25,
    25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25,
    25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25,
    25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 25, 5,
];
