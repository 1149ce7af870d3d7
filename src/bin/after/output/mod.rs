//! What `after` prints: labels for targets, events as words or JSON, and the live line.

pub mod label;
mod live;
pub mod report;
