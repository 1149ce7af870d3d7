//! From the C `main` to the next program, which gets the state that this one was given.
//!
//! Both programs skip Rust's start-up code: it ignores SIGPIPE and reopens closed standard streams,
//! and afterwards there is no telling how the caller had left them.

use std::cell::{Cell, OnceCell};
use std::ffi::{CStr, CString, OsStr, OsString, c_char, c_int};
use std::io;
use std::os::fd::{AsRawFd, IntoRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use after::internal::find_program;
use rustix::fs::{Mode, OFlags};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::code::Code;
use super::failure::Failure;
use super::output;

use super::script;

/// Runs a program, and exits with its code.
///
/// # Safety
///
/// `argc` and `argv` must be those of `main`, and this must be the first thing that it does.
pub unsafe fn start(
    argc: c_int,
    argv: *const *const c_char,
    run: fn(Vec<OsString>, &Inherited) -> Result<Code, Failure>,
) -> ! {
    // SAFETY: the caller vouches for `argc` pointers to C strings.
    let argument = |index| OsStr::from_bytes(unsafe { CStr::from_ptr(*argv.add(index)) }.to_bytes()).to_owned();
    let arguments = (0..argc as usize).map(argument).collect();
    run(arguments, &Inherited::take_over()).unwrap_or_else(output::report).exit()
}

/// What the programs change for themselves, as it was before.
pub struct Inherited {
    descriptor_limit: Rlimit,
    on_pipe: libc::sighandler_t,
    on_child: libc::sighandler_t,
}

impl Inherited {
    fn take_over() -> Self {
        let descriptor_limit = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, Rlimit { current: descriptor_limit.maximum, ..descriptor_limit });

        // A closed standard stream must not become one of our descriptors. These stand-ins fail
        // every read and write, and close on `exec`.
        let is_closed = |fd| rustix::io::fcntl_getfd(fd).is_err();
        if [rustix::stdio::stdin(), rustix::stdio::stdout(), rustix::stdio::stderr()].into_iter().any(is_closed) {
            while let Ok(fd) = rustix::fs::open("/", OFlags::PATH | OFlags::CLOEXEC, Mode::empty())
                && fd.as_raw_fd() <= 2
            {
                let _ = fd.into_raw_fd();
            }
        }
        Self {
            descriptor_limit,
            on_pipe: set_action(libc::SIGPIPE, libc::SIG_IGN),
            // While it is ignored, children vanish with their status.
            on_child: set_action(libc::SIGCHLD, libc::SIG_DFL),
        }
    }

    /// Becomes the command, or returns why not. It allocates nothing, so a `vfork` child may call it.
    pub fn exec(&self, command: &Command) -> io::Error {
        let _ = setrlimit(Resource::Nofile, self.descriptor_limit);
        set_action(libc::SIGCHLD, self.on_child);
        set_action(libc::SIGPIPE, self.on_pipe);
        let error = command.exec();
        set_action(libc::SIGPIPE, libc::SIG_IGN);
        error
    }
}

/// `action` is `SIG_IGN` or `SIG_DFL`, as is the result: no handler survives `exec`.
fn set_action(signal: c_int, action: libc::sighandler_t) -> libc::sighandler_t {
    // SAFETY: neither action runs any code.
    unsafe { libc::signal(signal, action) }
}

const SHELL: &CStr = c"/bin/sh";

/// A program and its arguments, ready for `execvp`.
pub struct Command {
    words: Vec<CString>,
    /// The shell, the words, and a null pointer.
    pointers: Vec<Cell<*const c_char>>,
    /// The program's path, from [`check_script`](Self::check_script).
    script: OnceCell<CString>,
}

impl Command {
    /// `None` if there are no words.
    pub fn new<Word: AsRef<OsStr>>(words: &[Word]) -> Option<Self> {
        // Arguments came from C strings, so they hold no NUL.
        let words: Vec<_> = words.iter().filter_map(|word| CString::new(word.as_ref().as_bytes()).ok()).collect();
        let pointers = words.iter().map(|word| word.as_ptr()).chain([std::ptr::null()]);
        let pointers = std::iter::once(SHELL.as_ptr()).chain(pointers).map(Cell::new).collect();
        (!words.is_empty()).then_some(Self { words, pointers, script: OnceCell::new() })
    }

    /// Becomes the command, or returns why not. It allocates nothing.
    fn exec(&self) -> io::Error {
        let words = self.pointers[1..].as_ptr().cast();
        // SAFETY: `words` is a null-ended list of the C strings that `self` owns.
        unsafe { libc::execvp(self.words[0].as_ptr(), words) };
        let error = io::Error::last_os_error();
        if error.raw_os_error() == Some(libc::ENOEXEC) {
            self.exec_by_shell();
        }
        error
    }

    /// A file without `#!` is a shell script. glibc's `execvp` knows that, and musl's does not.
    fn exec_by_shell(&self) {
        let Some(script) = self.script.get() else { return };
        let program = self.pointers[1].replace(script.as_ptr());
        // SAFETY: as in `exec`; the list now starts with the shell and the script's path.
        unsafe { libc::execv(SHELL.as_ptr(), self.pointers.as_ptr().cast()) };
        self.pointers[1].set(program);
    }

    pub fn name(&self) -> String {
        after::escape(self.program())
    }

    fn program(&self) -> &OsStr {
        OsStr::from_bytes(self.words[0].as_bytes())
    }

    /// Refuses a whole line for the shell, given as one word.
    pub fn check(&self) -> Result<(), Failure> {
        let first_word = self.program().as_bytes().split(ends_a_shell_word).next().unwrap_or_default();
        if self.is_shell_line() && find_program(OsStr::from_bytes(first_word)).is_some() {
            return Err(self.failure(&io::Error::from_raw_os_error(libc::ENOENT)));
        }
        Ok(())
    }

    /// Refuses a script whose interpreter is missing. Where `env` looks for that, `exec` would succeed.
    pub fn check_script(&self) -> Result<(), Failure> {
        let Some(path) = find_program(self.program()) else { return Ok(()) };
        self.script.get_or_init(|| CString::new(path.as_os_str().as_bytes()).unwrap_or_default());
        match script::fault(&path) {
            Some(fault) => Err(self.cannot_run(Code::NotFound, fault)),
            None => Ok(()),
        }
    }

    fn cannot_run(&self, code: Code, why: impl std::fmt::Display) -> Failure {
        Failure::new(code, format_args!("cannot run '{}': {why}", self.name()))
    }

    #[allow(dead_code, reason = "only `after-init` needs a stack for them")]
    pub fn word_count(&self) -> usize {
        self.words.len()
    }

    fn is_shell_line(&self) -> bool {
        self.program().as_bytes().iter().any(ends_a_shell_word) && find_program(self.program()).is_none()
    }

    pub fn failure(&self, error: &io::Error) -> Failure {
        let file = if error.kind() == io::ErrorKind::NotFound { find_program(self.program()) } else { None };
        let why = file.and_then(|path| script::missing_loader(&path)).unwrap_or_else(|| error.to_string());
        let failure = self.cannot_run(code_for(error), why);
        match self.cure() {
            Some(cure) => failure.hint(cure),
            None => failure,
        }
    }

    /// Why the command could not be run now. A path that is missing is no fault, since the job may yet make it.
    #[allow(dead_code, reason = "only `after` waits before it runs its command")]
    pub fn obstacle(&self) -> Option<String> {
        if find_program(self.program()).is_some() {
            return None;
        }
        let name = self.name();
        let path = Path::new(self.program());
        let (fault, cure) = if !name.contains('/') {
            ("is not on PATH", self.cure())
        } else if path.is_dir() {
            ("is a folder", None)
        } else if path.exists() {
            ("is not executable", Some("use 'chmod +x' on it, or put its interpreter before it"))
        } else if self.is_shell_line() || self.is_assignment() {
            ("is no program", self.cure())
        } else {
            return None;
        };
        let hint = cure.map(|cure| format!("\n  hint: {cure}")).unwrap_or_default();
        Some(format!("'{name}' {fault}, so it may fail when the wait is over{hint}"))
    }

    fn is_assignment(&self) -> bool {
        self.name().split('/').next().is_some_and(|start| start.contains('='))
    }

    /// What to write instead, if the command is meant for a shell.
    fn cure(&self) -> Option<&'static str> {
        const BUILTINS: &str =
            ". alias cd eval exec exit export for if logout pushd set source time ulimit umask unset while";
        if self.is_shell_line() || BUILTINS.split(' ').any(|name| name == self.program()) {
            Some("no shell reads the command; for a shell line, put 'sh -c' before it, and quote it as one word")
        } else if self.is_assignment() {
            Some("no shell reads the command; to set a variable, put 'env' before it")
        } else {
            None
        }
    }
}

fn ends_a_shell_word(byte: &u8) -> bool {
    b" \t;|&".contains(byte)
}

/// The exit code for a failed `exec`.
pub fn code_for(error: &io::Error) -> Code {
    if error.kind() == io::ErrorKind::NotFound { Code::NotFound } else { Code::CannotRun }
}
