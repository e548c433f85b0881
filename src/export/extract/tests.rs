//! Conversations in, folders out.

use std::collections::BTreeMap;
use std::fs;

use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};
use serde_json::{Value, json};

use super::*;
use crate::analysis::filter::Filter;
use crate::http2::frame::END_STREAM;
use crate::testing::frames::*;
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

/// An HTTP/2 connection, and its next stream.
struct Site(Conversation, u32);

type Fields<'a> = &'a [(&'a str, &'a str)];

impl Site {
    fn new() -> Self {
        let mut talk = Conversation::open();
        talk.client(preface(&[])).server(settings(&[]));
        Self(talk, 1)
    }

    fn send(&mut self, way: crate::flow::Direction, fields: Fields, body: &[u8]) {
        self.0.send(way, &headers(self.1, 0, &literals(fields)));
        for piece in body.chunks(16_000) {
            self.0.send(way, &data(self.1, 0, piece));
        }
        self.0.send(way, &data(self.1, END_STREAM, &[]));
    }

    fn get(&mut self, path: &str, status: &str, fields: Fields, body: &[u8]) -> &mut Self {
        self.send(CLIENT, &[(":method", "GET"), (":authority", "h"), (":path", path)], &[]);
        self.send(SERVER, &[&[(":status", status)], fields].concat(), body);
        self.1 += 2;
        self
    }

    fn extract_to(&self, folder: &Path, filter: Option<&str>) -> Extracted {
        let options =
            Options { filter: filter.map(|it| Filter::parse(it).unwrap()), ..Options::default() };
        let capture = Capture::open(&[self.0.input()]).unwrap();
        let (_, saved) =
            Extraction { folder, sender: None, has_index: true }.run(capture, &options).unwrap();
        let index = fs::read_to_string(saved.index.unwrap()).unwrap();
        let entry = |line| {
            let entry: Value = serde_json::from_str(line).unwrap();
            let name = entry["file"].as_str().unwrap().to_owned();
            let bytes = fs::read(folder.join(&name)).unwrap();
            let digest = ring::digest::digest(&ring::digest::SHA256, &bytes);
            assert_eq!(
                (&entry["bytes"], &entry["sha256"]),
                (&json!(bytes.len()), &json!(hex::encode(digest)))
            );
            (name, (bytes, entry))
        };
        index.lines().map(entry).collect()
    }

    fn extract(&self) -> Extracted {
        let folder = tempfile::tempdir().unwrap();
        let files = self.extract_to(folder.path(), None);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), files.len() + 1);
        files
    }
}

type Extracted = BTreeMap<String, (Vec<u8>, Value)>;

fn names(files: &Extracted) -> Vec<&str> {
    files.keys().map(String::as_str).collect()
}

fn noise(len: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(len as u64);
    (0..len).map(|_| random.u8(..)).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn codings_are_undone_and_what_cannot_be_stays_as_sent() {
    let (mut site, plain) = (Site::new(), noise(200_000));
    let mut zlib = ZlibEncoder::new(Vec::new(), Compression::fast());
    zlib.write_all(&plain).unwrap();
    let zlib = zlib.finish().unwrap();
    let bomb = gzip(&gzip(&vec![0; 4_000_000]));
    for (path, coding, body) in [
        ("/members", "gzip", [gzip(&plain[..9]), gzip(&plain[9..]), b"junk".to_vec()].concat()),
        ("/layers", "gzip, zstd", zstd::encode_all(&gzip(&plain)[..], 1).unwrap()),
        ("/zlib", "deflate", zlib.clone()),
        ("/cut", "deflate", zlib[..100_000].to_vec()),
        ("/odd", "compress", plain.clone()),
        ("/bomb", "gzip, gzip", bomb),
    ] {
        site.get(path, "200", &[("content-encoding", coding)], &body);
    }
    let files = site.extract();
    assert_eq!(
        names(&files),
        ["bomb.gz", "cut.partial", "layers", "members", "odd.encoded", "zlib"]
    );
    assert!(["layers", "members", "odd.encoded", "zlib"].iter().all(|it| files[*it].0 == plain));
    assert!(files["cut.partial"].0.len() > 60_000 && plain.starts_with(&files["cut.partial"].0));
    assert!(files["bomb.gz"].0.len() < 10_000);
}

#[test]
fn a_gap_ends_a_body_and_a_later_range_completes_it() {
    let (mut site, whole) = (Site::new(), noise(100_000));
    site.get("/a.iso", "200", &[("content-length", "100000"), ("etag", "1")], &whole);
    site.0.packets.remove(50);
    let files = site.extract();
    let (bytes, entry) = &files["a.partial.iso"];
    assert!(bytes.len() > 50_000 && whole.starts_with(bytes) && entry["complete"] == false);
    site.get(
        "/a.iso",
        "206",
        &[("content-range", "bytes 50000-99999/100000"), ("etag", "1")],
        &whole[50_000..],
    );
    let files = site.extract();
    assert_eq!(names(&files), ["a.iso"]);
    assert!(files["a.iso"].0 == whole && files["a.iso"].1["streams"][1]["stream"] == 3);
}

#[test]
fn ranges_join_only_where_they_are_of_one_version() {
    let mut site = Site::new();
    let several = b"--x\r\ncontent-range: bytes 0-1/9\r\n\r\nab\r\n--x\r\ncontent-range: bytes 7-8/9\r\n\r\nhi\r\n--x--";
    site.get("/joined", "206", &[("content-range", "bytes 1-6/9")], b"bcdefg");
    site.get("/joined", "206", &[("content-type", "multipart/byteranges; boundary=x")], several);
    site.get("/changed", "206", &[("content-range", "bytes 0-1/4"), ("etag", "1")], b"ab");
    site.get("/changed", "206", &[("content-range", "bytes 2-3/4"), ("etag", "2")], b"CD");
    site.get("/differs", "206", &[("content-range", "bytes 0-2/4")], b"abc");
    site.get("/differs", "206", &[("content-range", "bytes 2-3/4")], b"CD");
    site.get("/far", "206", &[("content-range", "bytes 9000000000000-9000000000001/*")], b"yz");
    let files = site.extract();
    let expected = [
        "changed-from-2.partial",
        "changed.partial",
        "differs-from-2.partial",
        "differs.partial",
        "far-from-9000000000000.partial",
        "joined",
    ];
    assert_eq!(names(&files), expected);
    assert_eq!(files["joined"].0, b"abcdefghi");
}

#[test]
fn a_download_without_a_length_is_resumed_but_an_upload_stays_in_pieces() {
    let mut talk = Conversation::open();
    for (range, piece) in [("0-1/*", "ab"), ("2-3/4", "cd")] {
        let fields = format!("Content-Range: bytes {range}\r\nContent-Length: 2");
        talk.client(format!("PUT /up HTTP/1.1\r\nHost: h\r\n{fields}\r\n\r\n{piece}"));
        talk.server("HTTP/1.1 204 Done\r\n\r\n");
    }
    let get = "GET /down HTTP/1.1\r\nHost: h\r\n\r\n";
    let fields = "Etag: 1\r\nContent-Range: bytes 2-3/4\r\nContent-Length: 2";
    talk.client(get).server(format!("HTTP/1.1 206 Part\r\n{fields}\r\n\r\nCD")).client(get);
    talk.server("HTTP/1.1 200 OK\r\nEtag: 1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nAB\r\n");
    let files = Site(talk, 1).extract();
    assert_eq!(files["down"].0, b"ABCD");
    let pieces = files.values().filter(|(_, entry)| entry["complete"] == false);
    assert_eq!((files.len(), pieces.count()), (3, 2));
}

#[test]
fn an_upload_is_split_in_http_1_too() {
    let photo = noise(70_000);
    let body = [
        &b"--x\r\nContent-Disposition: form-data; name=\"title\"\r\n\r\nhello\r\n"[..],
        b"--x\r\nContent-Disposition: form-data; name=\"f\"; filename=\"../../me.png\"\r\n\r\n",
        &photo,
        b"\r\n--x--\r\n",
    ]
    .concat();
    let head = "POST /up HTTP/1.1\r\nHost: h\r\nContent-Type: multipart/form-data; boundary=x";
    let mut talk = Conversation::open();
    talk.client(format!("{head}\r\nContent-Length: {}\r\n\r\n", body.len())).client(body);
    talk.server(
        "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n",
    );
    talk.server("1\r\n{\r\n1\r\n}\r\n0\r\n\r\n");
    let files = Site(talk, 1).extract();
    assert_eq!(names(&files), ["me.png", "title", "up.json"]);
    assert!(
        files["me.png"].0 == photo && files["title"].0 == b"hello" && files["up.json"].0 == b"{}"
    );
}

#[cfg(unix)]
#[test]
fn nothing_is_overwritten_or_written_through_a_link() {
    let root = tempfile::tempdir().unwrap();
    let (folder, outside) = (root.path().join("out"), root.path().join("outside"));
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join("mine"), "mine").unwrap();
    for name in ["link", "index.jsonl"] {
        std::os::unix::fs::symlink(&outside, folder.join(name)).unwrap();
    }
    let mut site = Site::new();
    site.get("/mine", "200", &[], b"1").get("/link", "200", &[], b"2").get(
        "/skipped",
        "404",
        &[],
        &noise(99_000),
    );
    site.get("/x", "200", &[("content-disposition", "attachment; filename=\"../outside\"")], b"3");
    assert_eq!(
        names(&site.extract_to(&folder, Some("status == 200"))),
        ["link-4", "mine-3", "outside"]
    );
    assert_eq!(fs::read_to_string(folder.join("mine")).unwrap(), "mine");
    assert!(!outside.exists() && fs::read_dir(&folder).unwrap().count() == 7);
}
