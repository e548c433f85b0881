//! Takes over the terminal, and gives it back however the browser ends.

use std::io::{self, BufWriter, Stdout, Write};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use base64::prelude::{BASE64_STANDARD, Engine};
use crossbeam_channel::Sender;
use ratatui::backend::CrosstermBackend;
use ratatui::crossterm::event::{self, DisableBracketedPaste, EnableBracketedPaste};
use ratatui::crossterm::style::Print;
use ratatui::crossterm::terminal::{self, EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::crossterm::{cursor, execute};
use ratatui::{Frame, Terminal};

use super::Event;

/// Buttons and the wheel. Crossterm's own command also asks for every movement of the pointer.
const MOUSE_ON: &str = "\x1b[?1000h\x1b[?1006h";
const MOUSE_OFF: &str = "\x1b[?1006l\x1b[?1000l";
/// Holds a whole screen, so that it goes out in one write.
const OUTPUT_BUFFER: usize = 1 << 16;

static IS_TAKEN: AtomicBool = AtomicBool::new(false);

fn take() -> io::Result<()> {
    terminal::enable_raw_mode()?;
    IS_TAKEN.store(true, Ordering::SeqCst);
    execute!(io::stdout(), EnterAlternateScreen, EnableBracketedPaste, Print(MOUSE_ON))
}

/// Errors are dropped: they mean that the terminal is gone.
fn give_back() {
    if IS_TAKEN.swap(false, Ordering::SeqCst) {
        let _ = execute!(
            io::stdout(),
            Print(MOUSE_OFF),
            DisableBracketedPaste,
            LeaveAlternateScreen,
            cursor::Show
        );
        let _ = terminal::disable_raw_mode();
    }
}

/// A panic on any thread ends the program, as the others would go on drawing over its message.
fn give_back_on_panic() {
    const PANIC_STATUS: i32 = 101;
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            give_back();
            report(panic);
            std::process::exit(PANIC_STATUS);
        }));
    });
}

/// What is to be stopped.
#[derive(Clone, Copy)]
pub enum Suspended {
    Process,
    /// As Ctrl-Z does outside raw mode.
    Job,
}

/// The terminal, while the browser has it.
pub struct Screen(Terminal<CrosstermBackend<BufWriter<Stdout>>>);

impl Screen {
    /// Keys come from the controlling terminal when standard input is a pipe.
    pub fn open(events: &Sender<Event>) -> io::Result<Self> {
        give_back_on_panic();
        #[cfg(unix)]
        signals::forward(events.clone())?;
        let output = BufWriter::with_capacity(OUTPUT_BUFFER, io::stdout());
        let screen = Self(Terminal::new(CrosstermBackend::new(output))?);
        take()?;
        let events = events.clone();
        thread::Builder::new().spawn(move || {
            loop {
                let read = event::read();
                let failed = read.is_err();
                if events.send(Event::Input(read)).is_err() || failed {
                    return;
                }
            }
        })?;
        Ok(screen)
    }

    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame<'_>)) -> io::Result<()> {
        self.0.draw(draw).map(drop)
    }

    /// Makes the next drawing write every cell.
    pub fn refresh(&mut self) -> io::Result<()> {
        let size = self.0.size()?;
        self.0.resize(size.into())
    }

    /// OSC 52: the terminal sets the clipboard, so it works over SSH.
    pub fn copy(&mut self, text: &str) -> io::Result<()> {
        let output = self.0.backend_mut();
        write!(output, "\x1b]52;c;{}\x07", BASE64_STANDARD.encode(text))?;
        output.flush()
    }

    /// Returns to the shell until the job is continued. The shell waits for a whole pipeline to stop.
    #[cfg_attr(not(unix), expect(unused_variables))]
    pub fn suspend(&mut self, who: Suspended) -> io::Result<()> {
        give_back();
        #[cfg(unix)]
        signals::stop(who)?;
        take()?;
        self.refresh()
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        give_back();
    }
}

#[cfg(unix)]
mod signals {
    use rustix::process::{Signal, getpid, kill_current_process_group, kill_process};
    use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
    use signal_hook::iterator::Signals;

    use super::{Event, Sender, Suspended, io, thread};

    pub fn stop(who: Suspended) -> io::Result<()> {
        Ok(match who {
            Suspended::Process => kill_process(getpid(), Signal::STOP),
            Suspended::Job => kill_current_process_group(Signal::STOP),
        }?)
    }

    pub fn forward(events: Sender<Event>) -> io::Result<()> {
        let mut signals = Signals::new([SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP])?;
        thread::Builder::new().spawn(move || {
            for signal in &mut signals {
                let event = if signal == SIGTSTP { Event::Suspend } else { Event::Signal(signal) };
                if events.send(event).is_err() {
                    return;
                }
            }
        })?;
        Ok(())
    }
}
