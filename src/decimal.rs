//! Decimal numbers of seconds. The parser for floating point would be a thirtieth of `after-init`.

use std::time::Duration;

/// Digits with at most one point. `None` for anything else, and for a time that is too long.
pub fn seconds(text: &str) -> Option<Duration> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let are_digits = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    if !are_digits || whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let nanos = format!("{fraction:0<9.9}").parse().ok()?;
    Some(Duration::new(format!("0{whole}").parse().ok()?, nanos))
}
