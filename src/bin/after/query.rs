//! The targets that name different processes at different times.

use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;

use after::{Selector, escape};

pub enum Query {
    /// Without a pattern, the filters alone select.
    Search {
        pattern: Option<OsString>,
        selector: Box<Selector>,
    },
    Pidfile(PathBuf),
}

impl Query {
    /// Whether the query can be repeated, which a pipe cannot. A missing file is assumed to become a regular one.
    pub fn is_repeatable(&self) -> bool {
        !matches!(self, Self::Pidfile(path) if path.as_os_str() == "-" || path.metadata().is_ok_and(|file| !file.is_file()))
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Search { pattern: Some(pattern), .. } => write!(f, "'{}'", escape(pattern)),
            Self::Search { pattern: None, .. } => f.write_str("the filters"),
            Self::Pidfile(path) => write!(f, "pidfile '{}'", escape(path)),
        }
    }
}
