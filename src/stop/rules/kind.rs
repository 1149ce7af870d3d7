//! The kind of a pipe, which decides whether its reader may see the end of its input after a writer has failed.
//!
//! Nothing shows for sure whether a pipe carries a log or a dump. So a reader may see that end only where the plain tool
//! would show it, or where it can publish nothing.

use crate::process::short_list::{FILTERS, PACKERS, has};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Its readers see the end whatever the writers' statuses, and may finish: `server 2>&1 | ts | gzip`.
    Log,
    /// The target's own, to an unknown reader. That sees the end as under the plain tool, and after a failure gets the
    /// signal: `exec dump > >(upload)`.
    Own,
    /// Its readers see the end only of a whole stream: `dump | upload`.
    #[default]
    Data,
}

/// All that the kind depends on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Facts {
    pub owner: Owner,
    /// Whether it is a writer's standard error, or carries a log on behind its reader.
    pub has_errors: bool,
    pub readers: Readers,
}

/// The writer whose descendants the readers are, as after `popen` or `> >(reader)`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Owner {
    /// The readers stand beside the writers, as in `writer | reader`.
    #[default]
    Nobody,
    /// A wrapper, a program behind one, or one that is known to write data.
    Program,
    /// The process that the plain tool would signal: an init's main process, or the target of the stop.
    Target { handles_the_signal: bool },
}

/// What reads a pipe, and the pipes further down. The most harmless comes first, and the worst of them counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Readers {
    /// They pass lines on, as `sed` and `tee` do.
    Filters,
    /// Some compress. That publishes nothing, but makes a valid file of a cut stream.
    Packers,
    /// Some may upload, commit, or work on each line.
    #[default]
    Unknown,
}

impl Readers {
    /// The class of the program with this name.
    pub(crate) fn named(name: &[u8]) -> Self {
        if has(FILTERS, name) {
            Self::Filters
        } else if has(PACKERS, name) {
            Self::Packers
        } else {
            Self::Unknown
        }
    }
}

impl Kind {
    pub(crate) fn of(Facts { owner, has_errors, readers }: Facts) -> Self {
        let are_known = readers != Readers::Unknown;
        match owner {
            Owner::Target { .. } if has_errors || are_known => Self::Log,
            Owner::Target { handles_the_signal: true } => Self::Own,
            Owner::Program if readers == Readers::Filters => Self::Log,
            Owner::Program | Owner::Nobody if has_errors && are_known => Self::Log,
            _ => Self::Data,
        }
    }
}

#[cfg(test)]
#[test]
fn only_three_kinds_of_pipe_may_end_after_a_failure() {
    use Kind::{Data, Log, Own};
    const READERS: [Readers; 3] = [Readers::Filters, Readers::Packers, Readers::Unknown];
    let target = |handles_the_signal| Owner::Target { handles_the_signal };
    for (shape, owner, has_errors, kinds) in [
        ("writer | reader", Owner::Nobody, false, [Data, Data, Data]),
        ("writer 2>&1 | reader", Owner::Nobody, true, [Log, Log, Data]),
        ("writer > >(reader); :", Owner::Program, false, [Log, Data, Data]),
        ("writer > >(reader) 2>&1; :", Owner::Program, true, [Log, Log, Data]),
        ("exec tar > >(reader)", target(false), false, [Log, Log, Data]),
        ("exec tar > >(reader) 2>&1", target(false), true, [Log, Log, Log]),
        ("exec server > >(reader)", target(true), false, [Log, Log, Own]),
        ("exec server > >(reader) 2>&1", target(true), true, [Log, Log, Log]),
    ] {
        assert_eq!(READERS.map(|readers| Kind::of(Facts { owner, has_errors, readers })), kinds, "{shape}");
    }
}
