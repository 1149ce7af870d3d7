//! Compiles the keeper's program for the target. Where that fails, the library gets an empty file and forks its keepers.

use std::path::Path;
use std::process::Command;

const SOURCES: [&str; 6] = [
    "src/decimal.rs",
    "src/job/keeper",
    "src/process/short_list.rs",
    "src/process/waiting.rs",
    "src/stop/rules",
    "src/sys",
];
const FLAGS: &str = "--edition=2024 --crate-name=keeper --cfg=keeper_program -Copt-level=s -Ccodegen-units=1 -Clto -Cpanic=abort \
                     -Crelocation-model=static -Cstrip=symbols -Cforce-unwind-tables=no build/keeper/main.rs";
const FOR_A_C_COMPILER: &str = "-Clink-arg=-nostdlib -Clink-arg=-nostartfiles -Clink-arg=-static";
const FOR_LLD: &str = "-Clinker=rust-lld -Clinker-flavor=ld.lld";

pub fn compile(out_dir: &Path) -> std::io::Result<()> {
    for source in SOURCES {
        println!("cargo::rerun-if-changed={source}");
    }
    let variable = |name| std::env::var(name).unwrap_or_default();
    let program = out_dir.join("after-keeper");
    let architecture = variable("CARGO_CFG_TARGET_ARCH");
    if !["x86_64", "aarch64"].contains(&&*architecture) || variable("CARGO_CFG_TARGET_POINTER_WIDTH") != "64" {
        return std::fs::write(program, "");
    }

    let linker = std::env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")).ok();
    let mut first_error = None;
    // The program needs no C library, so the `core` of any target with this architecture serves.
    for target in [variable("TARGET"), format!("{architecture}-unknown-linux-gnu")] {
        for (flags, linker) in [(FOR_A_C_COMPILER, linker.as_ref()), (FOR_LLD, None)] {
            let mut rustc = Command::new(variable("RUSTC"));
            rustc.args(FLAGS.split_whitespace().chain(flags.split_whitespace())).args(linker);
            // musl's targets bring start files of their own.
            rustc.args(target.ends_with("musl").then_some("-Clink-self-contained=no"));
            let output = rustc.args(["--target", &target, "-o"]).arg(&program).output()?;
            if output.status.success() {
                return Ok(());
            }
            first_error.get_or_insert(output.stderr);
        }
    }
    eprintln!("{}", String::from_utf8_lossy(&first_error.unwrap_or_default()));
    println!("cargo::warning=the keeper's program does not build, so each job's keeper is a fork; see cargo build -vv");
    std::fs::write(program, "")
}
