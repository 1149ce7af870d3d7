//! Decimal numbers of seconds. The parser for floating point would be a thirtieth of `after-init`.
//! A job's keeper shares this file, so it uses only `core`.

use core::time::Duration;

/// Digits with at most one point. `None` for anything else, and for a time that is too long.
pub fn seconds(text: impl AsRef<[u8]>) -> Option<Duration> {
    let mut parts = text.as_ref().splitn(2, |&byte| byte == b'.');
    let whole = parts.next()?;
    let fraction = parts.next().unwrap_or_default();
    if !whole.iter().chain(fraction).all(u8::is_ascii_digit) || whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let append = |number: u64, digit: &u8| number.checked_mul(10)?.checked_add((digit - b'0').into());
    let nanos = fraction.iter().chain(b"000000000").take(9).try_fold(0, append)?;
    Some(Duration::new(whole.iter().try_fold(0, append)?, nanos as u32))
}
