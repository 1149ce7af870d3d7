//! What both programs need. Process-wide state lives here and in them, never in the library.

pub mod arguments;
pub mod code;
pub mod failure;
pub mod launch;
pub mod output;
mod script;
pub mod stop;
pub mod tuning;
pub mod values;
