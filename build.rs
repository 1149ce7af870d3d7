//! Compiles the program of a job's keeper, and makes the man pages and completions that `--generate` prints.

#[cfg(feature = "cli")]
#[path = "src/bin/after/cli.rs"]
mod after_cli;
#[cfg(feature = "cli")]
#[path = "build/completions.rs"]
mod completions;
#[cfg(feature = "cli")]
#[path = "src/bin/after-init/cli.rs"]
mod init_cli;
#[path = "build/keeper.rs"]
mod keeper;
#[cfg(feature = "cli")]
#[path = "build/man.rs"]
mod man;
#[path = "build/test_needs.rs"]
mod test_needs;

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=build");
    println!("cargo::rustc-check-cfg=cfg(static_unwinder, keeper_program)");
    let out_dir = std::env::var_os("OUT_DIR").map(std::path::PathBuf::from).ok_or(std::io::ErrorKind::NotFound)?;
    keeper::compile(&out_dir)?;
    test_needs::probe();
    #[cfg(feature = "cli")]
    {
        use clap::CommandFactory;
        generate(
            &after_cli::Cli::command(),
            &man::with_section(include_str!("docs/after.md"), include_str!("docs/stop.md")),
            &out_dir,
        )?;
        generate(&init_cli::Cli::command(), include_str!("docs/after-init.md"), &out_dir)?;
        link_unwinder_statically();
    }
    Ok(())
}

#[cfg(feature = "cli")]
fn generate(command: &clap::Command, manual: &str, out_dir: &std::path::Path) -> std::io::Result<()> {
    use clap_complete::Shell;

    let name = command.get_name();
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        std::fs::write(out_dir.join(format!("{name}.{shell}")), completions::render(shell, command))?;
    }
    std::fs::write(out_dir.join(format!("{name}.man")), man::render(name, manual))
}

/// Saves loading and unloading libgcc_s, where the C compiler has the static form of it.
#[cfg(feature = "cli")]
fn link_unwinder_statically() {
    let variable = |name| std::env::var(name).unwrap_or_default();
    let native = variable("HOST") == variable("TARGET") && variable("RUSTC_LINKER").is_empty();
    let dynamic =
        variable("CARGO_CFG_TARGET_ENV") == "gnu" && !variable("CARGO_CFG_TARGET_FEATURE").contains("crt-static");
    // The compiler echoes the bare name if it has no such file.
    let answer = std::process::Command::new("cc").arg("-print-file-name=libgcc_eh.a").output();
    if native && dynamic && answer.is_ok_and(|answer| answer.stdout.starts_with(b"/")) {
        println!("cargo::rustc-cfg=static_unwinder");
    }
}
