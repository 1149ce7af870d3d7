//! `after-keeper`: a job's keeper as a static program of some kB, without a C library.
//!
//! The build script compiles it, and the library carries it and runs it from memory. Its standard input is the
//! socket to the host. With arguments it starts that command; without, a fork of the host has done so.
#![no_std]
#![no_main]
#![allow(dead_code, reason = "the shared files hold the host's side too")]

#[path = "../../src/decimal.rs"]
mod decimal;
#[path = "../../src/job/keeper"]
mod keeper {
    pub mod finder;
    pub mod life;
    pub mod member;
    pub mod members;
    pub mod message;
    pub mod outputs;
    pub mod plumbing;
    pub mod stop;
}
#[path = "../../src/process"]
mod process {
    pub mod short_list;
    pub mod waiting;
}
#[path = "../../src/stop"]
mod stop {
    pub mod rules;
}
#[path = "../../src/sys"]
mod sys {
    pub mod bare;
    pub mod bare_file;
    pub mod bare_pipes;
    pub mod bare_proc;
    #[path = "../../build/keeper/freestanding.rs"]
    pub mod freestanding;
    pub mod handlers;
    pub mod list;
    pub mod split;
}

use keeper::life;
use keeper::message::{Message, Orders};
use sys::bare;
use sys::freestanding::{EMFILE, Start};
use sys::split::{Fresh, SOCKET, Side};

#[unsafe(no_mangle)]
extern "C" fn keeper_main(start: Start) -> ! {
    // SAFETY: this is a new program.
    let process = unsafe { Fresh::new(None) };
    if start.has_command() {
        let (process, orders) = start_command(process, start).unwrap_or_else(|error| life::fail(SOCKET, error));
        life::keep(process, orders)
    }
    // Without orders, the host is only trying whether this program can run.
    let (Some(Message::Orders(orders)), _) = life::receive() else { life::fail(SOCKET, 0) };
    life::keep(process, orders)
}

/// The command's standard input comes with the orders.
fn start_command(process: Fresh, start: Start) -> bare::Result<(Fresh, Orders)> {
    let (Some(Message::Orders(orders)), input) = life::receive() else { bare::exit(1) };
    // The split closes or renumbers all descriptors.
    let input = core::mem::ManuallyDrop::new(input.ok_or(EMFILE)?).fd();
    let socket = bare::duplicate(SOCKET)?;
    let Side::Keeper(process, command) = process.split(socket, &Message::Forked.encode())? else {
        if orders.own_group {
            bare::lead_a_group();
        }
        bare::set_signal_mask(orders.mask);
        // SAFETY: the command has the socket under another number until its `exec`.
        life::fail(socket, unsafe { bare::renumber([input]) }.err().unwrap_or_else(|| start.exec_command()))
    };
    start.erase_command();
    Ok((process, Orders { command, ..orders }))
}
