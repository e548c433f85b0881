//! The terminal browser.
//!
//! `keys` turns keys into actions, `app` applies those to the state, and `views` make panes from
//! that state and the `model`. One thread owns it all; between keys it takes what `load` delivers
//! into the `store`, and lets the filtered `lists` catch up, a few milliseconds at a time.

mod app;
mod curl;
mod describe;
mod dissect;
mod export;
mod figures;
mod keys;
mod link;
mod lists;
mod load;
mod message;
mod model;
mod query;
mod replay;
mod reread;
mod terminal;
#[cfg(test)]
mod tests;
mod theme;
mod views;
mod widgets;

use std::io;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Select};
use ratatui::crossterm;

use self::app::{App, Effect, Message};
use self::export::Exporter;
pub use self::export::Writer;
use self::load::Delivery;
use self::model::Model;
use self::query::Query;
use self::reread::Rereading;
use self::terminal::{Screen, Suspended};
use crate::capture::{Capture, Progress};
use crate::engine::{Options, Tally};
use crate::protobuf::Method;
use crate::store::Store;
use crate::text;

/// Background work done between two looks at the keyboard.
const SLICE: Duration = Duration::from_millis(5);
/// How often the screen is drawn for the sake of background work.
const REDRAW: Duration = Duration::from_millis(80);

#[cfg_attr(not(unix), expect(dead_code))]
enum Event {
    Input(io::Result<crossterm::event::Event>),
    Signal(i32),
    Suspend,
    Exported(anyhow::Result<String>),
}

/// Why the browser ended.
pub enum Exit {
    Quit,
    Signal(i32),
}

/// A capture to browse, and what the browser borrows from the command line.
pub struct Browsing {
    pub capture: Capture,
    pub options: Options,
    /// The text of the first filter.
    pub filter: Option<String>,
    /// Shown with the first screen. Safe to print.
    pub warnings: Vec<String>,
    /// Says what the capture held, for when a view is empty.
    pub summarise: fn(&Tally) -> String,
    pub writer: Writer,
}

fn title(capture: &Capture) -> String {
    let name = capture.inputs().first().map(|input| input.name()).unwrap_or_default();
    let name = name.rsplit('/').next().unwrap_or_default();
    match capture.inputs().len() {
        ..=1 => name.replace("standard input", "pipe"),
        count => format!("{name} +{}", count - 1),
    }
}

pub fn browse(browsing: Browsing) -> io::Result<Exit> {
    let Browsing { capture, options, filter, warnings, summarise, writer } = browsing;
    let (sender, events) = crossbeam_channel::unbounded();
    let inputs = capture.inputs().to_vec();
    let store = Store::for_run(inputs.clone(), &options);
    let mut model = Model::new(title(&capture), store, capture.progress());
    model.filter(filter.and_then(|text| Query::parse(&text).ok()?));
    let inputs = (!capture.has_pipe()).then_some(inputs);
    let exporter = Some(Exporter::new(writer, options.clone(), inputs, sender.clone()));
    let loading = Some(Loading { deliveries: load::start(capture, &options)?, summarise });
    let mut app = App::new(model, theme::wants_colour());
    app.warn(&warnings);
    app.naming.assumptions = options.assumptions.clone();
    app.naming.methods = options.schemas.given().methods().iter().map(Method::path).collect();
    Browser::new(Screen::open(&sender)?, app, events, loading, exporter).run()
}

/// Opens the Table view on a store of bare blocks.
pub fn browse_blocks(store: Store, warnings: &[String]) -> io::Result<Exit> {
    let (sender, events) = crossbeam_channel::unbounded();
    let model = Model::new("hpack decode".to_owned(), store, Progress::default());
    let mut app = App::new(model, theme::wants_colour());
    app.warn(warnings);
    Browser::new(Screen::open(&sender)?, app, events, None, None).run()
}

struct Loading {
    deliveries: Receiver<Delivery>,
    summarise: fn(&Tally) -> String,
}

/// The screen is first, so that it is given back before anything else is dropped.
struct Browser {
    screen: Screen,
    app: App,
    events: Receiver<Event>,
    loading: Option<Loading>,
    exporter: Option<Exporter>,
    /// An entry has been named since the latest reading began.
    is_outdated: bool,
    rereading: Option<Rereading>,
}

impl Browser {
    fn new(
        screen: Screen,
        app: App,
        events: Receiver<Event>,
        loading: Option<Loading>,
        exporter: Option<Exporter>,
    ) -> Self {
        Self { screen, app, events, loading, exporter, is_outdated: false, rereading: None }
    }

    fn run(mut self) -> io::Result<Exit> {
        // When the screen has to be drawn, if it is out of date.
        let mut due = Some(Instant::now() + 4 * SLICE);
        loop {
            if due.is_some_and(|due| Instant::now() >= due) {
                self.app.follow();
                self.screen.draw(|frame| self.app.draw(frame))?;
                due = None;
            }
            self.wait(due);
            let burst = Instant::now() + 4 * SLICE;
            while let Some(event) =
                (Instant::now() < burst).then(|| self.events.try_recv().ok()).flatten()
            {
                let was_behind = self.app.model.is_behind();
                if let Some(exit) = self.handle(event)? {
                    return Ok(exit);
                }
                // A small capture is filtered before the next key acts on its rows.
                if !was_behind {
                    self.app.model.work(Instant::now() + SLICE);
                }
                due = Some(Instant::now());
            }
            if due.is_none_or(|due| Instant::now() < due) && self.work()? {
                let wait = if self.is_behind() || self.loading.is_some() {
                    REDRAW
                } else {
                    Duration::ZERO
                };
                due = due.into_iter().chain([Instant::now() + wait]).min();
            }
        }
    }

    fn is_behind(&self) -> bool {
        self.app.model.is_behind()
            || self.exporter.as_ref().is_some_and(Exporter::is_behind)
            || (self.is_outdated && self.loading.is_none())
            || self.rereading.as_ref().is_some_and(Rereading::is_behind)
    }

    /// Sleeps until there is something to do.
    fn wait(&self, due: Option<Instant>) {
        let mut select = Select::new();
        select.recv(&self.events);
        if let Some(loading) = &self.loading {
            select.recv(&loading.deliveries);
        }
        if let Some(rereading) = &self.rereading {
            select.recv(&rereading.deliveries);
        }
        match due {
            _ if self.is_behind() => {}
            Some(due) => _ = select.ready_deadline(due),
            None => _ = select.ready(),
        }
    }

    /// Returns whether there was any to do.
    fn work(&mut self) -> io::Result<bool> {
        let mut has_worked = self.is_behind();
        if let Some(Loading { deliveries, summarise }) = &self.loading
            && let Ok(delivery) = deliveries.try_recv()
        {
            has_worked = true;
            match delivery {
                Delivery::Batch(batch) => self.app.model.take(batch),
                Delivery::End(tally) => {
                    let mut tally = tally?;
                    self.app.model.complete(summarise(&tally));
                    let failure = self.app.model.store.spill_failure();
                    tally.warnings.extend(
                        failure
                            .map(|e| format!("no temporary file ({e}), so all is kept in memory")),
                    );
                    self.app.warn(&tally.warnings);
                    self.loading = None;
                }
            }
        }
        self.app.model.work(Instant::now() + SLICE);
        if let Some(exporter) = &mut self.exporter
            && let Err(error) = exporter.work(&self.app.model.store, Instant::now() + SLICE)
        {
            self.exported(Err(error.into()));
        }
        has_worked |= self.rereading.is_some();
        if let Err(error) = self.reread() {
            self.app.message = Some(Message::Refused(format!("Not read again: {error}.")));
        }
        Ok(has_worked)
    }

    fn reread(&mut self) -> io::Result<()> {
        let Some(Exporter { options, inputs, .. }) = &self.exporter else { return Ok(()) };
        if self.loading.is_none() && std::mem::take(&mut self.is_outdated) {
            self.rereading = Some(Rereading::start(inputs.as_deref(), options, &self.app.model)?);
        }
        if let Some(mut rereading) = self.rereading.take() {
            match rereading.work(&self.app.model, Instant::now() + SLICE)? {
                true => self.app.replace(rereading.into_model()),
                false => self.rereading = Some(rereading),
            }
        }
        Ok(())
    }

    fn handle(&mut self, event: Event) -> io::Result<Option<Exit>> {
        let effect = match event {
            Event::Input(input) => self.app.input(input?),
            Event::Signal(signal) => return Ok(Some(Exit::Signal(signal))),
            Event::Suspend => return self.screen.suspend(Suspended::Process).map(|()| None),
            Event::Exported(outcome) => {
                self.exported(outcome);
                None
            }
        };
        match effect {
            Some(Effect::Quit) => return Ok(Some(Exit::Quit)),
            Some(Effect::Copy(text)) => self.screen.copy(&text)?,
            Some(Effect::Refresh) => self.screen.refresh()?,
            Some(Effect::Suspend) => self.screen.suspend(Suspended::Job)?,
            Some(Effect::Reread) => {
                if let Some(exporter) = &mut self.exporter {
                    exporter.options.assumptions = self.app.naming.assumptions.clone();
                    self.is_outdated = true;
                }
            }
            Some(Effect::SaveNames(path)) => {
                let name = text::file_name(&path);
                let written = std::fs::write(&path, self.app.naming.assumptions.to_file());
                self.app.message = Some(match written {
                    Ok(()) => Message::Done(format!("Wrote {name}, for --assume.")),
                    Err(error) => Message::Refused(format!("Cannot write {name}: {error}.")),
                });
            }
            Some(Effect::Export(path)) => {
                self.app.model.is_exporting = true;
                if let Some(Err(error)) = self
                    .exporter
                    .as_mut()
                    .map(|exporter| exporter.start(path, self.app.redaction, &self.app.model))
                {
                    self.exported(Err(error.into()));
                }
            }
            Some(Effect::SaveBody(body, folder)) => {
                let model = &mut self.app.model;
                model.is_exporting = true;
                let exporter = self.exporter.as_mut();
                if let Some(Err(error)) = exporter.map(|it| it.save(body, folder, &model.store)) {
                    self.exported(Err(error.into()));
                }
            }
            None => {}
        }
        Ok(None)
    }

    fn exported(&mut self, outcome: anyhow::Result<String>) {
        self.app.model.is_exporting = false;
        self.app.message = Some(match outcome {
            Ok(done) => Message::Done(done),
            Err(error) => Message::Refused(format!("Not exported: {error:#}.")),
        });
    }
}
