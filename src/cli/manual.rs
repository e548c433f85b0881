//! Shell completions and the man page, both made from the definitions that parse the arguments.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use super::analyse::CANNOT_PRINT;

pub const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  h2scope completions bash > ~/.local/share/bash-completion/completions/h2scope
  h2scope completions fish > ~/.config/fish/completions/h2scope.fish";

pub const MAN_EXAMPLES: &str = "\
Examples:
  h2scope man | man -l -
  h2scope man > ~/.local/share/man/man1/h2scope.1";

pub fn completions(mut command: Command, shell: Shell) -> Result<ExitCode> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "h2scope", &mut script);
    print(&script)
}

/// One page for all commands.
pub fn page(command: Command) -> Result<ExitCode> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let (man, mut page) = (Man::new(command.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    man.render_options_section(&mut page)?;
    write_examples(&command, &mut page)?;
    command.get_subcommands().try_for_each(|command| write_command(command, &mut page))?;
    print(&page)
}

fn write_command(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    if command.has_subcommands() {
        return command.get_subcommands().try_for_each(|command| write_command(command, page));
    }
    let title = command.get_bin_name().unwrap_or(command.get_name()).to_uppercase();
    let about = command.get_about().map(ToString::to_string).unwrap_or_default();
    Roff::new().control("SH", [title.as_str()]).text([roman(about)]).to_writer(page)?;
    let (man, mut sections) = (Man::new(command.clone()), Vec::new());
    man.render_synopsis_section(&mut sections)?;
    man.render_options_section(&mut sections)?;
    page.extend(String::from_utf8_lossy(&sections).replace("\n.SH ", "\n.SS ").bytes());
    write_examples(command, page)
}

fn write_examples(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    let examples = command.get_after_help().map(ToString::to_string).unwrap_or_default();
    let mut roff = Roff::new();
    roff.control("PP", []).control("nf", []).text([roman(examples)]).control("fi", []);
    roff.to_writer(page)
}

fn print(bytes: &[u8]) -> Result<ExitCode> {
    let mut out = io::stdout();
    out.write_all(bytes).and_then(|()| out.flush()).context(CANNOT_PRINT)?;
    Ok(ExitCode::SUCCESS)
}
