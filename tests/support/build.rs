//! The programs that `cargo test` does not always make. The benchmark builds its own through this too.

use std::path::{Path, PathBuf};
use std::process::Command;

/// A file of the checkout.
pub fn source(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Runs cargo, and gives the program of that name.
pub fn cargo(arguments: &[&str], name: &str) -> PathBuf {
    let mut cargo = Command::new(env!("CARGO"));
    let output = cargo.current_dir(source("")).args(arguments).arg("--message-format=json").output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter::<serde_json::Value>();
    let mut programs = messages.flatten().filter_map(|message| message["executable"].as_str().map(PathBuf::from));
    programs.find(|path| path.ends_with(name)).unwrap()
}

pub fn example(name: &str) -> PathBuf {
    let features = if cfg!(feature = "tokio") { "--features=tokio" } else { "--features=cli" };
    cargo(&["build", "--locked", features, "--example", name], name)
}

/// The directory with both static programs.
pub fn static_programs() -> PathBuf {
    chosen_programs().unwrap_or_else(|| cargo(&["build-static"], "after").parent().unwrap().into())
}

/// The directory of the programs to test in place of cargo's own, such as the packaged ones.
pub fn chosen_programs() -> Option<PathBuf> {
    std::env::var_os("AFTER_TEST_PROGRAMS").map(Into::into)
}
