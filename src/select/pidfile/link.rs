//! Locks that are a symbolic link to nowhere, whose target holds a host and a PID.

use std::net::{IpAddr, UdpSocket};
use std::path::Path;

use crate::{ProcessId, escape};

/// The PID, or why it is of no use here. `None` if it is just a link to a missing file.
pub(super) fn parse(link: &Path, target: &str) -> Option<Result<ProcessId, String>> {
    let (host, pid) = split(link, target)?;
    let id = pid.parse::<ProcessId>().ok().filter(|id| id.inode().is_none())?;
    Some(host.map_or(Ok(()), check_host).map(|()| id))
}

fn split<'a>(link: &Path, target: &'a str) -> Option<(Option<&'a str>, &'a str)> {
    if target.contains('/') {
        return None;
    }
    let (host, pid) = if let Some((_, rest)) = target.rsplit_once('@') {
        // Emacs: USER@HOST.PID:BOOT-TIME
        rest.split(':').next()?.rsplit_once('.')?
    } else if let Some((host, pid)) = target.rsplit_once(':') {
        // Firefox: ADDRESS:+PID
        (host, pid.trim_start_matches('+'))
    } else if link.ends_with("SingletonLock") {
        // Chromium: HOST-PID
        target.rsplit_once('-')?
    } else {
        return Some((None, target));
    };
    Some((Some(host), pid))
}

/// Fails unless the name or address is this machine's.
pub(super) fn check_host(host: &str) -> Result<(), String> {
    let own = rustix::system::uname().nodename().to_string_lossy().to_ascii_lowercase();
    let name = host.to_ascii_lowercase();
    let is_short_for = |short: &str, long: &str| long.strip_prefix(short).is_some_and(|rest| rest.starts_with('.'));
    let is_ours = match host.parse::<IpAddr>() {
        // Only a local address can be bound. Nothing is sent.
        Ok(address) => address.is_loopback() || UdpSocket::bind((address, 0)).is_ok(),
        Err(_) => name == own || name == "localhost" || is_short_for(&name, &own) || is_short_for(&own, &name),
    };
    if is_ours { Ok(()) } else { Err(format!("it names a process on another host, {}", escape(host))) }
}
