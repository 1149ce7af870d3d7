//! Makes the man pages and completions that `--generate` prints.

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(static_unwinder)");
    #[cfg(feature = "cli")]
    {
        use clap::CommandFactory;
        generate(after_cli::Cli::command(), after_cli::EXAMPLES, after_cli::NOTES)?;
        generate(init_cli::Cli::command(), init_cli::EXAMPLES, init_cli::NOTES)?;
        link_unwinder_statically();
    }
    Ok(())
}

#[cfg(feature = "cli")]
#[path = "src/bin/after/cli.rs"]
mod after_cli;
#[cfg(feature = "cli")]
#[path = "src/bin/after-init/cli.rs"]
mod init_cli;

#[cfg(feature = "cli")]
fn generate(mut command: clap::Command, examples: &str, notes: &str) -> std::io::Result<()> {
    use clap_complete::Shell;
    use clap_mangen::roff::{Roff, roman};

    let name = command.get_name().to_owned();
    let out_dir = std::env::var_os("OUT_DIR").map(std::path::PathBuf::from).ok_or(std::io::ErrorKind::NotFound)?;
    let create = |kind: &str| std::fs::File::create(out_dir.join(format!("{name}.{kind}")));
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate(shell, &mut command, &name, &mut create(&shell.to_string())?);
    }

    let mut page = create("man")?;
    let man = clap_mangen::Man::new(command);
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_description_section(&mut page)?;
    // Each block of the help's own text is a heading with lines that are laid out already.
    let sections = |text: &str| {
        let mut roff = Roff::new();
        for (heading, body) in text.split("\n\n").filter_map(|block| block.split_once(":\n")) {
            roff.control("SH", [heading.to_uppercase().as_str()]).control("nf", []);
            for line in body.lines() {
                roff.text([roman(line.strip_prefix("  ").unwrap_or(line))]);
            }
            roff.control("fi", []);
        }
        roff
    };
    sections(examples).to_writer(&mut page)?;
    man.render_options_section(&mut page)?;
    sections(notes).to_writer(&mut page)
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
