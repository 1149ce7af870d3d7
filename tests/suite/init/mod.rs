//! `after-init`, as PID 1 and as a subreaper.

/// Makes two tests of one body. With `isolated`, the subreaper runs in a private namespace too.
macro_rules! in_both_roles {
    ($body:ident) => {
        in_both_roles!($body, |body: fn()| body(),);
    };
    (isolated $body:ident) => {
        in_both_roles!($body, crate::support::confine::isolated, #[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]);
    };
    ($body:ident, $place:expr, $(#[$mark:meta])?) => {
        mod $body {
            use crate::support::{Rig, Run, confine};

            #[test]
            $(#[$mark])?
            fn subreaper() {
                $place(|| super::$body(&Rig::new(), Run::start));
            }

            #[test]
            #[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
            fn pid_1() {
                confine::privileged(|| super::$body(&Rig::new(), confine::in_container));
            }
        }
    };
}

mod basics;
mod container;
mod daemons;
mod heirs;
mod podman;
mod sequence;
mod starting;
mod stopping;
mod terminal;
