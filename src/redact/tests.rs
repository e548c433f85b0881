//! Single values. `export` tests whole outputs.

use super::*;
use crate::compression::{Field, Representation};
use crate::finding::{Code, Finding, Words};
use crate::http::FieldSection;

const TOKEN: &str = "Qm7xK2vB9pZr4TnW8cYd3HfL";

fn masked(text: &[u8]) -> String {
    let placeholder = regex::Regex::new("REDACTED-[0-9a-f]{12}").unwrap();
    placeholder.replace_all(str::from_utf8(text).unwrap(), "#").into_owned()
}

/// The redacted value of the last field.
fn last_value(policy: &Policy, fields: &[(&str, &str)]) -> Vec<u8> {
    let mut section = FieldSection::scratch(false);
    for (name, value) in fields {
        let list = &mut section.list;
        let (name, value) = (list.store(name.as_bytes()), list.store(value.as_bytes()));
        list.fields.push(Field::new(name, value, Representation::WithoutIndexing));
    }
    let mut redactor = Redactor::new(policy);
    let list = &redactor.section(&section, &mut Echoes::default()).list;
    list.value(list.fields.last().unwrap()).unwrap().to_vec()
}

/// In a row, `$` stands for a random token and `#` for a placeholder.
fn assert_rows(policy: &Policy, rows: &[(&str, &str, &str)]) {
    for &(name, value, expected) in rows {
        let redacted = last_value(policy, &[(name, &value.replace('$', TOKEN))]);
        assert_eq!(masked(&redacted), expected.replace('$', TOKEN), "{name}: {value}");
    }
}

#[test]
fn secrets_go_and_their_surroundings_stay() {
    let rows = [
        ("authorization", "Bearer abc", "Bearer #"),
        ("Authorization", "hunter2 x", "#"),
        ("x-api-key", "k", "#"),
        ("appKey", "k", "#"),
        ("cookie", "a=1; b=2=3; c2VjcmV0c2VjcmV0==", "a=#; b=#; #"),
        ("set-cookie", "path=s; Path=/; Secure; x=y", "path=#; Path=/; Secure; x=#"),
        (":path", "/a?n=2&access%5Ftoken=s&q=4f9a1c0e7b2d48f6a3c5", "/a?n=2&access%5Ftoken=#&q=#"),
        (":path", "/a;jsessionid=s?next=%2Fb%3Fcode%3Ds", "/a;jsessionid=#?next=%2Fb%3Fcode%3D#"),
        (":path", "/a?password=a%26b%20c&n=1", "/a?password=#&n=1"),
        (":path", "/q?v=%7B%22pin%22%3A%2212%22%7D", "/q?v=%7B%22pin%22%3A%22#%22%7D"),
        ("x-state", "%7B%22pin%22%3A%2212%22%7D", "%7B%22pin%22%3A%22#%22%7D"),
        (":path", "/verify/eyJhbGci.eyJzdWIi=.c2ln/x", "/verify/#/x"),
        (":path", "/hooks/$/send?t=vXq-RbzK_wLmTpYgHcJd", "/hooks/#/send?t=#"),
        ("location", "https://me:pw@h/#id_token=s", "https://#@h/#id_token=#"),
        ("link", "</a?key=s>; rel=preload", "</a?key=#>; rel=preload"),
        ("x-upstream", "failed for Bearer abc today", "failed for Bearer # today"),
        ("www-authenticate", "Negotiate oRsw/GaA==", "Negotiate #"),
        (":authority", "me:pw@h:80", "#@h:80"),
        ("grpc-message", "no: Bearer%20abc %C3%A9", "no: Bearer%20# %C3%A9"),
        ("grpc-message", "bad ('$'), request_id=$", "bad ('#'), request_id=$"),
        ("x-context", r#"{"password":"a \"b","n":1}"#, r##"{"password":"#","n":1}"##),
        ("x-context", r#"{"auth": {"u":["a"]},"n":1}"#, r#"{"auth": #,"n":1}"#),
        ("x-details-bin", "AAEC", "#"),
        ("x-error", r#"user:"bob" token:"abc""#, r##"user:"bob" token:"#""##),
        ("x-error", "{User:bob Pin:1234} map[api-key:[k9]]", "{User:bob Pin:#} map[api-key:#]"),
        ("x-error", "got Authorization: Token abc, so", "got Authorization: Token #, so"),
        ("x-error", "got Cookie: a=1; b=2 today", "got Cookie: # today"),
        ("x-error", r#"db_password: word, key: Some("k")"#, r##"db_password: #, key: Some("#")"##),
        ("x-error", "Server=h;Password=a/b#c;Port=1", "Server=h;Password=#;Port=1"),
        (":path", "/a?pw='a'b&userPwd=[a]b&n=1", "/a?pw=#&userPwd=#&n=1"),
        ("x-error", r"at app:pw@tcp(db) or pg:\/\/a:b@db", r"at #@tcp(db) or pg:\/\/#@db"),
        ("x-error", r"/a?n=1\u0026code=s\u0026m=2", r"/a?n=1\u0026code=#\u0026m=2"),
        ("x-client", "abc8Q~Zk.p4Vq.xT7-mW.2rLb9_Yc.Hs", "#"),
        ("x-error", r#"{:pin=>"s"} <pin>s</pin> pin= s"#, r##"{:pin=>"#"} <pin>#</pin> pin= #"##),
        ("x-error", r#"Authorization: Token token="s""#, r##"Authorization: Token #"#""##),
        ("x-error", "pg://me:a/b@db/c", "pg://#@db/c"),
        (":path", "/a?h=Bearer+s&request_id=7,pin=1", "/a?h=Bearer+#&request_id=7,pin=#"),
        (":authority", "h/?token=s", "h/#"),
        ("set-cookie", "JSESSIONID=; Max-Age=0", "JSESSIONID=; Max-Age=0"),
    ];
    assert_rows(&Policy::new(Level::Credentials), &rows);
}

#[test]
fn what_a_bug_report_needs_stays() {
    let fields = [
        ("www-authenticate", r#"Bearer error="expired""#),
        ("content-type", "multipart/mixed; boundary=$"),
        ("x-request-id", "$"),
        ("traceparent", "00-4f9a1c0e7b2d48f6a3c54f9a1c0e7b2d-7b2d48f6a3c54f9a-01"),
        ("user-agent", "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/120.0.0.0"),
        ("grpc-message", "invalid token: expired, code = 16"),
        ("grpc-message", "failed to negotiate codecs. Missing Bearer Token."),
        ("grpc-message", "invalid token: Token has expired; request id: $"),
        ("x-error", "auth.example:8443 urn:oauth:token-type:jwt sip:ann@h app:v1@sha256:0f"),
        ("sec-websocket-key", "$"),
        (":path", "/v1/token:refresh"),
        (":path", "/File:a@2x.png?f=Roboto:wght@400&q=from:ann@h&sortKey=visual+basic+6"),
        (":path", "/keys/7:rotate?sort=name"),
        (":path", "/google.pubsub.v1.Subscriber/ModifyAcknowledgementDeadline"),
        (":path", "/nudm-sdm/v2/imsi-001010000012345/sm-data"),
        (":path", "/blog/2024-05-17-why-http2-multiplexing-helps"),
    ];
    assert_rows(&Policy::new(Level::Credentials), &fields.map(|(name, it)| (name, it, it)));
}

#[test]
fn strict_keeps_harmless_fields_plain_words_and_what_it_is_told_to() {
    let keep = ["X-Tenant", "page", "theme"].map(String::from).to_vec();
    let rows = [
        (":path", "/v1/users/4711/ann@h.test/a.css?q=ann&page=2", "/v1/users/#/#/a.css?q=#&page=2"),
        (":path", "/a.v1beta1.B/C?request_id=7", "/a.v1beta1.B/C?request_id=7"),
        ("content-type", "text/html", "text/html"),
        ("x-request-id", "$", "$"),
        ("x-user", "ann", "#"),
        ("x-tenant", "$", "$"),
        ("cookie", "theme=dark; id=1", "theme=dark; id=#"),
    ];
    assert_rows(&Policy { keep, ..Policy::new(Level::Strict) }, &rows);
}

#[test]
fn a_quoted_secret_goes_wherever_it_begins() {
    let policy = Policy::new(Level::Credentials);
    for lead in (0..20).map(|len| ".".repeat(len)) {
        for quoted in ["open sesame!", "open%20sesame%21"] {
            let echo = format!("{lead}{quoted}");
            let fields = [("authorization", "Custom open sesame!"), ("x-error", &echo)];
            assert_eq!(masked(&last_value(&policy, &fields)), format!("{lead}#"));
        }
    }
}

#[test]
fn a_secret_is_found_as_its_receiver_reads_it_but_a_remembered_path_is_none() {
    let policy = Policy::new(Level::Credentials);
    for (sent, quoted, expected) in [
        (("cookie", "s=\"open-sesame-1\""), "no open-sesame-1", "no #"),
        (("cookie", "s=open%20sesame%21"), "no open sesame!", "no #"),
        (("authorization", "Basic bWU6b3BlbiBzZXNhbWUh"), "no open sesame!", "no #"),
        (("cookie", "sid=open.the.door"), "no open.the.door", "no #"),
        (("cookie", "last=/products/shoes"), "no /products/shoes", "no /products/shoes"),
    ] {
        assert_eq!(masked(&last_value(&policy, &[sent, ("x-error", quoted)])), expected);
    }
}

#[test]
fn a_word_that_was_cut_short_goes() {
    let redactor = Redactor::new(&Policy::new(Level::Credentials));
    let message = redactor.message("GOAWAY: \"bad Qm7xK2v…\"", &mut Echoes::default());
    assert_eq!(masked(message.as_bytes()), "GOAWAY: \"bad #…\"");
    assert_eq!(redactor.message(&message, &mut Echoes::default()), message);
}

#[test]
fn a_reason_is_judged_whole_and_cut_afterwards() {
    let redactor = Redactor::new(&Policy::new(Level::Credentials));
    let redacted = |reason: String| {
        let words = Words::with_reason("closed".to_owned(), reason.as_bytes());
        let mut finding = Finding::new(Code::QuicClose, Default::default(), words);
        finding.requote(|quote| redactor.quote(quote, &mut Echoes::default()));
        masked(finding.message.as_bytes())
    };
    let url = |len| format!("https://me:{}@h/", "ab+".repeat(len));
    assert_eq!(redacted(url(100)), "closed: \"https://#@h/\"");
    assert_eq!(redacted(url(crate::limits::QUOTE_BYTES)), "closed: \"#\"");
}

#[test]
fn a_quoted_line_that_names_a_credential_loses_its_value() {
    let redactor = Redactor::new(&Policy::new(Level::Credentials));
    let message = redactor.message(r#"bad line "Cookie a=1; b=2""#, &mut Echoes::default());
    assert_eq!(masked(message.as_bytes()), "bad line \"Cookie #\"");
}

#[test]
fn nearly_every_random_word_is_a_token() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (len, most_missed) in [(20, 100), (24, 25), (32, 3)] {
        let word = |_| (0..len).map(|_| rng.alphanumeric() as u8).collect::<Vec<_>>();
        let missed = (0..10_000).map(word).filter(|word| !shape::is_token(word)).count();
        assert!(missed <= most_missed, "{missed} of {len} characters");
    }
}

#[test]
fn any_text_can_be_scanned() {
    let pieces = ["token", "=", ":", "\"", "\\", " ", "%", "%25", "22", "{", "]", "?", "&", "/"];
    let pieces = [&pieces[..], &["://", "@", ";", "eyJ", ".", "bearer", "…", TOKEN]].concat();
    let pieces = [&pieces[..], &["cookie", "(", "'", "[", "~", "<", ">", "+", "\\u00"]].concat();
    let mut rng = fastrand::Rng::with_seed(2);
    for level in [Level::Credentials, Level::Strict] {
        let redactor = Redactor::new(&Policy::new(level));
        for _ in 0..3000 {
            let text: String =
                (0..rng.usize(..12)).map(|_| *rng.choice(&pieces).unwrap()).collect();
            let redacted = redactor.message(&text, &mut Echoes::default());
            assert!(!redacted.contains(TOKEN), "{text}");
        }
    }
}

#[test]
fn placeholders_depend_on_the_value_and_the_file_but_not_on_its_content() {
    let files = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
    let hide = |file: usize, secret| {
        let key = Key::of_files(&[files[file].path().to_owned()]);
        last_value(&Policy { key, ..Policy::new(Level::Credentials) }, &[("token", secret)])
    };
    assert_eq!(hide(0, "a") == hide(0, "a"), cfg!(target_os = "linux"));
    assert_ne!(hide(0, "a"), hide(0, "b"));
    assert_ne!(hide(0, "a"), hide(1, "a"));
}
