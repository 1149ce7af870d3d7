//! Parsing a command line, and printing what it asks for in place of a run.

use std::ffi::OsString;

use super::code::Code;
use super::failure::Failure;
use super::output;

/// Parses the command line. `None` means that the help or the version was asked for, and shown.
pub fn parse<Cli: clap::Parser>(arguments: &[OsString]) -> Result<Option<Cli>, Failure> {
    match Cli::try_parse_from(arguments) {
        Ok(cli) => Ok(Some(cli)),
        Err(mut error) if error.use_stderr() => {
            // clap's suggestion is to put a mistyped option after `--`, where it would be run.
            error.remove(clap::error::ContextKind::Suggested);
            let text = error.to_string();
            let lines: Vec<_> = text.trim_start_matches("error: ").lines().map(after::escape).collect();
            Err(Failure::new(Code::Usage, lines.join("\n")))
        }
        Err(text) => output::print(&text.to_string()).map(|()| None),
    }
}

/// Prints what the build script made for this program.
pub fn generate(kind: &str) -> Result<(), Failure> {
    macro_rules! made {
        ($kind:literal) => {
            include_str!(concat!(env!("OUT_DIR"), "/", env!("CARGO_BIN_NAME"), ".", $kind))
        };
    }
    output::print(match kind {
        "bash" => made!("bash"),
        "zsh" => made!("zsh"),
        "fish" => made!("fish"),
        _ => made!("man"),
    })
}
