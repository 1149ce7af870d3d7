//! What both programs need. Process-wide state lives here and in them, never in the library.

pub mod failure;
pub mod launch;
pub mod output;
pub mod tuning;
pub mod values;

use std::ffi::OsString;

use failure::{Code, Failure};

/// The program's name.
pub const NAME: &str = env!("CARGO_BIN_NAME");

/// Parses the command line. `None` means that the help or the version was asked for, and shown.
pub fn parse<Cli: clap::Parser>(arguments: Vec<OsString>) -> Result<Option<Cli>, Failure> {
    match Cli::try_parse_from(arguments) {
        Ok(cli) => Ok(Some(cli)),
        Err(error) if error.use_stderr() => {
            let text = error.to_string();
            let lines: Vec<_> = text.trim_start_matches("error: ").lines().map(after::escape).collect();
            Err(Failure::new(Code::Usage, lines.join("\n")))
        }
        Err(text) => output::print(&text.to_string()).map(|()| None),
    }
}

/// Prints what build.rs made for this program.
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
