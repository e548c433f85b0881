//! The real program in a pseudo-terminal.
#![cfg(unix)]

use std::io::{Read, Write};
use std::num::NonZeroU16;
use std::path::Path;
use std::process::Command;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{fs, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};
use tempfile::TempDir;

const PROGRAM: &str = env!("CARGO_BIN_EXE_h2scope");
const CAPTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/captures");
/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(30);

/// A shell in an empty folder, which runs one command and then reports on the terminal's modes.
struct Terminal {
    folder: TempDir,
    shell: Box<dyn Child + Send + Sync>,
    master: Box<dyn MasterPty + Send>,
    keyboard: Box<dyn Write + Send>,
    output: Receiver<Vec<u8>>,
    written: Vec<u8>,
    emulator: vt100::Parser,
}

impl Terminal {
    /// `$H` is the program, and `$C` the folder of the samples.
    fn run(command: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let pty = native_pty_system().openpty(PtySize::default()).unwrap();
        let mut shell = CommandBuilder::new("sh");
        let report = r#"[ "$modes" = "$(stty -g)" ] && echo "exit $status, modes restored""#;
        let script = format!("modes=$(stty -g); {command}; status=$?; {report}; read -r _");
        shell.args(["-c", &script]);
        shell.cwd(folder.path());
        for (name, value) in [("H", PROGRAM), ("C", CAPTURES), ("TERM", "xterm-256color")] {
            shell.env(name, value);
        }
        ["SSLKEYLOGFILE", "NO_COLOR"].iter().for_each(|name| shell.env_remove(name));
        let (sender, output) = mpsc::channel();
        let mut reader = pty.master.try_clone_reader().unwrap();
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = reader.read(&mut buffer) {
                let _ = sender.send(buffer[..count].to_vec());
            }
        });
        Self {
            folder,
            shell: pty.slave.spawn_command(shell).unwrap(),
            keyboard: pty.master.take_writer().unwrap(),
            master: pty.master,
            output,
            written: Vec::new(),
            emulator: vt100::Parser::default(),
        }
    }

    fn press(&mut self, keys: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    #[track_caller]
    fn until(&mut self, wanted: &str, holds: impl Fn(&Self) -> bool) -> &mut Self {
        let deadline = Instant::now() + PATIENCE;
        while !holds(self) {
            let left = deadline.saturating_duration_since(Instant::now());
            let Ok(bytes) = self.output.recv_timeout(left) else {
                panic!("no {wanted:?} in\n{}", self.emulator.screen().contents());
            };
            self.emulator.process(&bytes);
            self.written.extend(bytes);
        }
        self
    }

    #[track_caller]
    fn sees(&mut self, text: &str) -> &mut Self {
        self.until(text, |terminal| terminal.emulator.screen().contents().contains(text))
    }

    fn has_written(&self, text: &str) -> bool {
        String::from_utf8_lossy(&self.written).contains(text)
    }

    #[track_caller]
    fn ends_restored(&mut self, status: u8) -> &mut Self {
        self.sees(&format!("exit {status}, modes restored"));
        let screen = self.emulator.screen();
        assert!(!screen.alternate_screen() && !screen.hide_cursor() && !screen.bracketed_paste());
        assert_eq!(screen.mouse_protocol_mode(), vt100::MouseProtocolMode::None);
        self
    }

    fn export(&mut self, name: &str) -> &mut Self {
        const CTRL_U: char = '\x15';
        self.press("e").sees("Export to:").press(&format!("{CTRL_U}{name}\r"))
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.shell.kill();
    }
}

fn exported(arguments: &[&str]) -> String {
    let mut command = Command::new(PROGRAM);
    let output = command.arg("export").args(arguments).current_dir(CAPTURES).output().unwrap();
    assert!(output.status.success() && !output.stdout.is_empty());
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn keys_the_mouse_and_a_new_size_reach_the_views() {
    let mut terminal = Terminal::run(r#""$H" "$C/tls.pcap" --keylog "$C/tls.keys""#);
    terminal.sees("/favicon.ico").press("3]").sees("Block 2/");
    assert!(terminal.emulator.screen().alternate_screen());
    terminal.press("\x1b[<0;17;1M\x1b[<0;17;1m").sees("[2 Packets]").sees("Decrypted TLS");
    let [rows, columns] = [48, 160].map(|cells| NonZeroU16::new(cells).unwrap());
    terminal.emulator.screen_mut().set_size(rows, columns);
    terminal.master.resize(PtySize { rows: 48, cols: 160, ..PtySize::default() }).unwrap();
    terminal.sees("Destination").press("?").sees("list the keys").press("qq").ends_restored(0);
}

#[test]
fn ctrl_c_and_signals_restore_the_terminal() {
    Terminal::run(r#""$H" "$C/grpc.pcap""#).sees("Took").press("\x03").ends_restored(0);
    for (signal, status) in [("HUP", 129), ("INT", 130), ("TERM", 143)] {
        let mut terminal = Terminal::run(r#"sh -c 'echo $$ > pid; exec "$H" "$C/grpc.pcap"'"#);
        let kill = format!("kill -{signal} {}", terminal.sees("Took").read("pid"));
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        terminal.ends_restored(status);
    }
}

#[test]
fn ctrl_z_returns_a_whole_pipeline_to_the_shell() {
    let job = r#"set -m; mkfifo more; cat "$C/grpc.pcap" more | "$H" -"#;
    let mut terminal = Terminal::run(&format!("{job}; echo stopped; read -r _; fg"));
    terminal.sees("Took").press("\x1a").sees("stopped");
    assert!(!terminal.emulator.screen().alternate_screen());
    terminal.press("\r").sees("Took");
    fs::write(terminal.folder.path().join("more"), "").unwrap();
    terminal.press("q").ends_restored(0);
}

#[test]
fn y_asks_the_terminal_to_copy() {
    let mut terminal = Terminal::run(r#""$H" "$C/showcase.pcap""#);
    let request = format!("\x1b]52;c;{}\x07", BASE64_STANDARD.encode(":method: GET"));
    terminal.sees("/favicon.ico").press("\tjy").until(&request, |seen| seen.has_written(&request));
}

#[test]
fn e_writes_what_export_would_and_spares_the_capture() {
    let command = r#"cp "$C/grpc.pcap" .; "$H" grpc.pcap --filter 'grpc.status != OK'"#;
    let mut terminal = Terminal::run(command);
    terminal.sees("Filter: grpc.status != OK").export("out.jsonl").sees("Wrote out.jsonl");
    assert_eq!(
        terminal.read("out.jsonl"),
        exported(&["grpc.pcap", "--filter", "grpc.status != OK"])
    );
    terminal.export("grpc.pcap").sees("Overwrite it?").press("y").sees("is also an input");
}

#[test]
fn a_pipe_is_followed_while_keys_come_from_the_terminal() {
    let parts = r#"head -c 9000 "$C/showcase.pcap"; cat more; tail -c +9001 "$C/showcase.pcap""#;
    let mut terminal = Terminal::run(&format!(r#"mkfifo more; ({parts}) | "$H" -"#));
    terminal.sees("/favicon.ico").sees("live 9.0 kB").press("6").sees("Requests, sent");
    terminal.press("1G").sees("[1 Streams]");
    fs::write(terminal.folder.path().join("more"), "").unwrap();
    terminal.sees("46/46").sees("/api/logout").export("all.jsonl").sees("Wrote all.jsonl");
    assert_eq!(terminal.read("all.jsonl"), exported(&["showcase.pcap"]));
    terminal.press("q").ends_restored(0);
}

#[test]
fn secrets_that_came_through_a_pipe_serve_its_export() {
    let block = |kind: u32, words: &[u32], data: &[u8]| {
        let mut body: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        body.extend(data);
        body.resize(body.len().next_multiple_of(4), 0);
        let len = (body.len() as u32 + 12).to_le_bytes();
        [&kind.to_le_bytes()[..], &len, &body, &len].concat()
    };
    let [pcap, keys] =
        ["tls.pcap", "tls.keys"].map(|name| fs::read(Path::new(CAPTURES).join(name)).unwrap());
    // A section, an Ethernet interface, the secrets, and then simple packet blocks.
    let mut pcapng = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[]);
    pcapng.extend(block(1, &[1, 0], &[]));
    pcapng.extend(block(10, &[0x544c_534b, keys.len() as u32], &keys));
    let mut records = &pcap[24..];
    while let Some((header, rest)) = records.split_first_chunk::<16>() {
        let len = u32::from_le_bytes(header[8..12].try_into().unwrap());
        pcapng.extend(block(3, &[len], &rest[..len as usize]));
        records = &rest[len as usize..];
    }
    let mut terminal = Terminal::run(r#"mkfifo in; echo ready; cat in | "$H" -"#);
    fs::write(terminal.sees("ready").folder.path().join("in"), pcapng).unwrap();
    terminal.sees("/favicon.ico").export("out.csv").sees("Wrote out.csv");
    assert!(terminal.read("out.csv").contains("/favicon.ico"));
}

#[test]
fn a_file_name_cannot_act_on_the_terminal_and_no_color_is_obeyed() {
    let name = r#"name=$(printf '\033]0;x\007'); head -c 9000 "$C/showcase.pcap" > "$name""#;
    let mut terminal = Terminal::run(&format!(r#"{name}; NO_COLOR=1 "$H" "$name""#));
    terminal.sees(r"Warning: \x1b]0;x\x07").press("q").ends_restored(0);
    assert!(!terminal.has_written("\x1b]") && !terminal.has_written("38;5;"));
}

#[test]
fn what_cannot_be_browsed_never_takes_the_screen() {
    for (command, words, status) in [
        (r#""$H" missing.pcap"#, "cannot read missing.pcap", 2),
        (r#"TERM=dumb "$H" "$C/curl-upgrade.pcap""#, "header blocks", 0),
        (r#""$H" hpack decode 82 --browse > out"#, "--browse needs a terminal", 2),
    ] {
        assert!(
            !Terminal::run(command).ends_restored(status).sees(words).has_written("\x1b[?1049h")
        );
    }
}

#[test]
fn hpack_decode_browses_blocks_from_a_pipe() {
    let encode = r#"printf 'x-a: 1\n\nx-a: 1\n' | "$H" hpack encode --codec draft-07"#;
    let mut terminal =
        Terminal::run(&format!(r#"{encode} | "$H" hpack decode --codec draft-07 --browse"#));
    terminal.sees("Ref set").press("]").sees("carried over").press("q").ends_restored(0);
    let mut terminal = Terminal::run(r#""$H" hpack decode 82 82be --browse"#);
    terminal.sees("block 2 is invalid").press("]").sees("Invalid at").press("q").ends_restored(1);
}

#[test]
fn a_body_and_packets_are_saved_from_a_pipe() {
    let mut terminal = Terminal::run(r#"cat "$C/showcase.pcap" | "$H" - --filter 'path == "/"'"#);
    terminal.sees("200").press("w").sees("Save in folder:").press("\r").sees("saved ./index.html");
    let record = exported(&["showcase.pcap", "--bodies", "--filter", "path == \"/\""]);
    let body = serde_json::to_string(&terminal.read("index.html")).unwrap();
    assert!(body.len() > 100 && record.contains(&body));
    terminal.export("few.pcapng").sees("Wrote few.pcapng.");
    let few = terminal.folder.path().join("few.pcapng");
    assert_eq!(exported(&[few.to_str().unwrap(), "--bodies", "--filter", "path == \"/\""]), record);
}
