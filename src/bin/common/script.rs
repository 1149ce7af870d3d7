//! Why a file that is there cannot be run. The kernel says "No such file" of its interpreter too.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;

use after::escape;
use after::internal::find_program;

/// As much of the file as the kernel reads.
fn head(path: &Path) -> Option<Vec<u8>> {
    let mut bytes = [0; 256];
    let length = File::open(path).ok()?.read_at(&mut bytes, 0).ok()?;
    Some(bytes[..length].to_vec())
}

/// What is wrong with the script's `#!` line, if it is a script and something surely is.
pub fn fault(path: &Path) -> Option<String> {
    let head = head(path)?;
    let line = head.strip_prefix(b"#!")?.split(|&byte| byte == b'\n').next()?;
    let words: Vec<_> = line.split(|byte| b" \t".contains(byte)).filter(|word| !word.is_empty()).collect();
    let is_plain = |word: &[u8]| !word.starts_with(b"-") && !word.contains(&b'=');
    let missing = match words[..] {
        [interpreter, ..] if !Path::new(OsStr::from_bytes(interpreter)).exists() => interpreter,
        [env, name] if env.ends_with(b"/env") && is_plain(name) && find_program(OsStr::from_bytes(name)).is_none() => {
            name
        }
        _ => return None,
    };
    let name = escape(OsStr::from_bytes(missing));
    Some(match missing {
        [.., b'\r'] => format!(
            "it has Windows line ends (CRLF), so its interpreter reads '{name}'\n  hint: convert it with dos2unix"
        ),
        _ => format!("its interpreter '{name}' does not exist"),
    })
}

/// For a compiled program that the kernel did not find though it is there.
pub fn missing_loader(path: &Path) -> Option<String> {
    let is_compiled = head(path)?.starts_with(b"\x7fELF");
    is_compiled.then(|| {
        "its interpreter, the dynamic loader, does not exist\n  hint: it may be built for another C library".into()
    })
}
