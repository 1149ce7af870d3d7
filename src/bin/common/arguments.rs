//! Parsing a command line, and printing what it asks for in place of a run.

use std::ffi::OsString;

use clap::error::ErrorKind;

use super::code::Code;
use super::failure::Failure;
use super::output;

/// Parses the command line. `None` means that the help or the version was asked for, and shown. The
/// short help, if there is one, is for `-h`.
pub fn parse<Cli: clap::Parser>(arguments: &[OsString], short_help: Option<&str>) -> Result<Option<Cli>, Failure> {
    match Cli::try_parse_from(arguments) {
        Ok(cli) => Ok(Some(cli)),
        Err(mut error) if error.use_stderr() => {
            // clap's suggestion is to put a mistyped option after `--`, where it would be run.
            error.remove(clap::error::ContextKind::Suggested);
            let text = error.to_string();
            let lines: Vec<_> = text.trim_start_matches("error: ").lines().map(after::escape).collect();
            Err(Failure::new(Code::Usage, lines.join("\n")))
        }
        Err(text) => {
            let wants_short_help =
                text.kind() == ErrorKind::DisplayHelp && !arguments.iter().any(|word| word == "--help");
            match short_help {
                Some(help) if wants_short_help => output::print(help)?,
                _ => output::print(&text.to_string())?,
            }
            Ok(None)
        }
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
