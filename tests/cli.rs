//! The commands that read captures: their inputs, outputs, messages and exit status.

mod common;

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Stdio};

use common::{Run, command, run};

const SHOWCASE: &str = "captures/showcase.pcap";
const TLS: &str = "captures/tls.pcap";
const PCAP_HEADER_LEN: usize = 24;
const COMMANDS: [&str; 5] = ["streams", "export", "check", "stats", "compare"];

fn read(path: &str) -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

fn quoted(path: &Path) -> String {
    shlex::try_quote(path.to_str().unwrap()).unwrap().into_owned()
}

/// The showcase is in its pipe, which stays open.
fn live(arguments: &str) -> Child {
    let mut command = command(arguments);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(&read(SHOWCASE)).unwrap();
    child
}

#[test]
fn without_a_terminal_the_bare_command_prints_aligned_streams() {
    let bare = run(SHOWCASE, "");
    assert_eq!(bare.out, run(&format!("streams {SHOWCASE}"), "").out);
    let columns: Vec<_> =
        bare.out.lines().map(|line| line.chars().position(|c| c == '/')).skip(1).collect();
    let title = bare.out.find("PATH");
    assert!(columns.len() > 40 && columns.iter().all(|&column| column == title), "{}", bare.out);
    assert_eq!(bare.err, "h2scope: 125 packets, 1 HTTP/2 connection, 95 header blocks\n");
}

#[test]
fn unusable_input_gets_one_sentence_and_exit_2() {
    for name in COMMANDS {
        for (input, cause) in [
            ("missing.pcap", "cannot read missing.pcap"),
            ("-", "standard input is empty"),
            ("Cargo.toml", "Cargo.toml is not a pcap or pcapng capture"),
            ("src", "src is a directory"),
        ] {
            let Run { status, out, err } = run(&format!("{name} {input}"), "");
            assert_eq!((status, out.as_str(), err.lines().count()), (2, "", 1), "{name}: {err}");
            assert!(err.contains(cause), "{name}: {err}");
        }
    }
}

#[test]
fn wrong_usage_says_what_to_do_instead() {
    for (arguments, advice) in [
        ("exprot x.pcap", "did you mean `export`?"),
        ("--threads 1 export x.pcap", "put the command first"),
        ("export x.pcap --per frame --bodies", "--bodies needs --per stream"),
        ("export x.pcap --per frame -o x.har", "leave out --per"),
        ("streams x.pcap --filter 'stauts == 1'", "`status`?\n  stauts == 1\n  ^^^^^^\n"),
        ("streams x.pcap --keylog missing.keys", "cannot read the key log missing.keys"),
        ("streams x.pcap --threads 0", "--threads"),
    ] {
        let Run { status, err, .. } = run(arguments, "");
        assert!(status == 2 && err.contains(advice), "{arguments}: {err}");
    }
}

#[test]
fn a_cut_file_gives_what_came_before_and_a_warning() {
    let (whole, capture) = (run(&format!("export {SHOWCASE}"), ""), read(SHOWCASE));
    let cut = run("export -", &capture[..capture.len() / 2]);
    assert!(cut.status == 0 && cut.err.contains("warning: standard input"), "{}", cut.err);
    assert!(cut.records().len() > 20 && whole.out.starts_with(&cut.out));
}

#[test]
fn file_names_never_reach_the_terminal_raw() {
    for arguments in ["export 'a\x1b[2J\u{202e}'", "export '--a\x1b[2J\u{202e}'", "hpack '\x1b[2J'"]
    {
        let err = run(arguments, "").err;
        assert!(err.contains(r"\x1b[2J") && !err.contains(['\x1b', '\u{202e}']), "{err:?}");
    }
}

#[test]
fn the_summary_says_why_tls_was_not_decrypted() {
    let Run { status, out, err } = run(&format!("export {TLS}"), "");
    assert_eq!((status, out.as_str()), (0, ""));
    for part in ["no key log was given", "shop.example, TLS 1.3", "--keylog", "no HTTP found"] {
        assert!(err.contains(part), "{err}");
    }
}

#[test]
fn the_environment_names_the_default_key_log_and_may_be_stale() {
    let with = |key_log, capture| -> Run {
        let mut command = command(&format!("export {capture}"));
        command.env("SSLKEYLOGFILE", key_log).output().unwrap().into()
    };
    assert_eq!(with("captures/tls.keys", TLS).records().len(), 95);
    let stale = with("gone.keys", SHOWCASE);
    assert_eq!((stale.status, stale.records().len()), (0, 95));
    assert!(stale.err.contains("warning: $SSLKEYLOGFILE names gone.keys"), "{}", stale.err);
}

#[test]
fn no_secret_is_printed_even_if_the_key_log_is_given_as_something_else() {
    let keys = String::from_utf8(read("captures/tls.keys")).unwrap();
    let secrets: Vec<_> = keys.lines().filter_map(|line| line.split(' ').nth(2)).collect();
    assert!(secrets.len() >= 4);
    let mut calls =
        COMMANDS.map(|name| format!("{name} {TLS} --keylog captures/tls.keys")).to_vec();
    calls.push(format!("export {TLS} --keylog captures/tls.keys --per connection"));
    calls.push(format!("export {TLS} --assume captures/tls.keys"));
    calls.push("export captures/tls.keys".to_owned());
    for call in calls {
        let Run { out, err, .. } = run(&call, "");
        let printed = out + &err;
        assert!(!secrets.iter().any(|secret| printed.contains(&secret[..8])), "{call}");
    }
}

#[test]
fn the_extension_of_the_output_picks_the_format() {
    let folder = tempfile::tempdir().unwrap();
    for format in ["jsonl", "json", "csv", "har"] {
        let path = folder.path().join(format!("out.{}", format.to_uppercase()));
        assert_eq!(run(&format!("export {SHOWCASE} -o {}", quoted(&path)), "").out, "");
        let printed = run(&format!("export {SHOWCASE} --format {format}"), "");
        assert_eq!(fs::read_to_string(path).unwrap(), printed.out, "{format}");
    }
    assert_eq!(run(&format!("export {SHOWCASE} --format json"), "").json()[94]["schema"], 1);
    assert_eq!(folder.path().read_dir().unwrap().count(), 4);
    let misnamed = quoted(&folder.path().join("out.pcap"));
    assert!(run(&format!("export {SHOWCASE} -o {misnamed}"), "").err.contains("this writes JSON"));
}

#[test]
fn the_output_never_replaces_an_input_or_a_good_file() {
    let folder = tempfile::tempdir().unwrap();
    let [capture, link] = ["in.pcap", "link.json"].map(|name| folder.path().join(name));
    fs::write(&capture, read(SHOWCASE)).unwrap();
    fs::hard_link(&capture, &link).unwrap();
    let (input, output) = (quoted(&capture), quoted(&link));
    for arguments in [
        format!("export {input} -o {input}"),
        format!("export {input} -o {output}"),
        format!("export {SHOWCASE} --keylog {input} -o {output}"),
        format!("export {SHOWCASE} -o {output}"),
        format!("export Cargo.toml -o {output}"),
    ] {
        assert_eq!(run(&arguments, "").status, 2, "{arguments}");
    }
    let mut redirected = command(&format!("export - -o {output}"));
    let redirected = redirected.stdin(fs::File::open(&capture).unwrap()).output().unwrap();
    assert_eq!(redirected.status.code(), Some(2));
    assert_eq!(fs::read(&link).unwrap(), read(SHOWCASE));
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}

#[test]
fn a_pipe_is_answered_before_it_ends() {
    for name in ["export", "streams", "export --per stream", "check"] {
        let expected = run(&format!("{name} {SHOWCASE}"), "").out;
        let mut child = live(&format!("{name} -"));
        let lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        assert_eq!(lines.take(expected.lines().count()).count(), expected.lines().count());
        drop(child.stdin.take());
        assert!(child.wait().unwrap().success(), "{name}");
    }
}

#[test]
fn a_key_log_is_read_again_when_it_grows() {
    let (keys, mut log) = (read("captures/tls.keys"), tempfile::NamedTempFile::new().unwrap());
    log.write_all(&keys[..100]).unwrap();
    let mut child = live(&format!("export - --keylog {}", quoted(log.path())));
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    // The cleartext records show that the torn log has been read.
    assert_eq!(lines.by_ref().take(95).count(), 95);
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(&read(TLS)[PCAP_HEADER_LEN..]).unwrap();
    log.write_all(&keys[100..]).unwrap();
    drop(pipe);
    assert_eq!(lines.count(), 95);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_reader_that_leaves_ends_the_run_quietly() {
    for name in COMMANDS {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = command(&format!("{name} {SHOWCASE}"));
        let Run { status, err, .. } = command.stdout(writer).output().unwrap().into();
        assert_eq!((status, err.as_str()), (0, ""), "{name}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_reported() {
    for name in COMMANDS {
        let mut command = command(&format!("{name} {SHOWCASE}"));
        let full = fs::File::options().write(true).open("/dev/full").unwrap();
        let Run { status, err, .. } = command.stdout(full).output().unwrap().into();
        assert!(status == 2 && err.contains("No space left"), "{name}: {err}");
    }
}

#[cfg(unix)]
#[test]
fn an_interrupt_finishes_a_new_file_and_leaves_an_old_one() {
    use rustix::process::{Pid, Signal, kill_process};

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.jsonl");
    let interrupt = |signal| {
        let mut child = live(&format!("export - -o {}", quoted(&path)));
        let _open_pipe = child.stdin.take();
        let is_written = |entry: std::io::Result<fs::DirEntry>| {
            entry.is_ok_and(|it| it.path() != path && it.metadata().is_ok_and(|m| m.len() > 0))
        };
        while !folder.path().read_dir().unwrap().any(is_written) {
            assert_eq!(child.try_wait().unwrap(), None);
            std::thread::yield_now();
        }
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(Run::from(child.wait_with_output().unwrap()).status, 130);
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
        fs::read_to_string(&path).unwrap()
    };
    assert!(interrupt(Signal::INT).ends_with("}]}\n"));
    fs::write(&path, "good").unwrap();
    assert_eq!(interrupt(Signal::INT), "good");
    assert_eq!(interrupt(Signal::HUP), "good");
}

#[test]
fn the_tables_redact_too() {
    for command in ["streams", "check", "export"] {
        let strict = run(&format!("{command} --redact=strict captures/grpc.pcap"), "").out;
        let plain = run(&format!("{command} --redact captures/grpc.pcap"), "").out;
        assert_eq!(strict.lines().count(), plain.lines().count());
        assert_eq!(strict.contains("REDACTED-"), command != "streams", "{strict}");
    }
    assert_eq!(run(&format!("streams {SHOWCASE} --keep cookie"), "").status, 2);
}

#[test]
fn completions_and_the_man_page_know_the_options() {
    for arguments in ["completions bash", "completions zsh", "completions fish", "man"] {
        let out = run(arguments, "").out.replace('\\', "");
        assert!(["redact", "keylog", "table-size"].iter().all(|option| out.contains(option)));
    }
    assert_eq!(run("--version", "").out, format!("h2scope {}\n", env!("CARGO_PKG_VERSION")));
}

#[cfg(unix)]
#[test]
fn a_pcapng_with_secrets_is_private_and_replaces_only_our_own() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let [ours, theirs] = ["ours.pcapng", "theirs.pcapng"].map(|name| folder.path().join(name));
    std::fs::copy("captures/tls.pcap", &theirs).unwrap();
    let export = |more: &str, path: &std::path::Path| {
        let input = "captures/tls.pcap --keylog captures/tls.keys";
        common::run(&format!("export {input} {more} -o '{}'", path.display()), "")
    };
    assert!(export("--redact", &ours).err.contains("cannot be redacted") && !ours.exists());
    assert!(export("", &theirs).err.contains("never overwrites"));
    assert!(export("", &ours).err.contains("holds no secret"));
    assert!(export("--with-secrets", &ours).err.contains("holds the secrets of 1 TLS session"));
    assert_eq!(ours.metadata().unwrap().permissions().mode() & 0o077, 0);
    let again = common::run(&format!("export '{0}' -o '{0}'", ours.display()), "");
    assert!(again.status == 2 && again.err.contains("also an input"));
}
