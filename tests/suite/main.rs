//! The programs and the library, tried on real processes.

#[path = "../support/mod.rs"]
mod support;

mod appearing;
mod cgroups;
mod command;
mod completions;
mod crowds;
mod early;
mod examples;
mod failures;
mod fallback;
mod hints;
mod init;
mod jobs;
mod layers;
mod library;
mod limits;
mod locks;
mod meant;
mod model;
mod names;
mod old_kernel;
mod pidfiles;
mod properties;
mod random_trees;
mod real;
mod searching;
mod signalling;
mod status;
mod stopping;
mod stress;
mod terminal;
mod tracing;
mod tree_scans;
mod trees;
mod tuning;
mod usage;
mod waiting;
mod wrappers;
