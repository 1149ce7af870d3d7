//! For how long a command only waits, going by its arguments. `Duration::MAX` is for ever.

use std::time::Duration;

use super::command_line::Words;
use crate::decimal;

/// The sum of times such as `3`, `1.5m`, `2e1s` or `infinity`. `None` if one cannot be read.
pub(crate) fn time_of_sleep(arguments: &Words) -> Option<Duration> {
    let mut sum = Duration::ZERO;
    for argument in arguments.iter().filter(|argument| *argument != b"--") {
        sum = sum.saturating_add(time(argument)?);
    }
    Some(sum)
}

/// `None` unless it follows a file, and has no process to end with.
pub(crate) fn time_of_tail(arguments: &Words) -> Option<Duration> {
    let follows = |word: &Vec<u8>| match &word[..] {
        [b'-', b'-', name @ ..] => name.starts_with(b"f"),
        [b'-', letters @ ..] => letters.contains(&b'f') || letters.contains(&b'F'),
        _ => false,
    };
    let has_process = arguments.iter().any(|word| word.starts_with(b"--p"));
    (arguments.iter().any(follows) && !has_process).then_some(Duration::MAX)
}

fn time(word: &[u8]) -> Option<Duration> {
    let word = word.strip_prefix(b"+").unwrap_or(word);
    if word.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(b"inf")) {
        return Some(Duration::MAX);
    }
    let (number, seconds_in_unit) = match word {
        [number @ .., b's'] => (number, 1),
        [number @ .., b'm'] => (number, 60),
        [number @ .., b'h'] => (number, 60 * 60),
        [number @ .., b'd'] => (number, 24 * 60 * 60),
        number => (number, 1),
    };
    let number = std::str::from_utf8(number).ok()?;
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let exponent: i16 = exponent.parse().ok()?;
    let Some(mut time) = decimal::seconds(digits) else {
        let is_too_long = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
        return is_too_long.then_some(Duration::MAX);
    };
    for _ in 0..exponent.unsigned_abs() {
        time = if exponent > 0 { time.saturating_mul(10) } else { time / 10 };
    }
    Some(time.saturating_mul(seconds_in_unit))
}

#[cfg(test)]
#[test]
fn time_is_read_in_each_spelling() {
    let millis = |line: &str| {
        let arguments: Vec<_> = line.split(' ').map(Vec::from).collect();
        time_of_sleep(&arguments).map(|time| time.as_millis())
    };
    for line in ["30", "30s", "030.0", "0.5m", ".5m", "3e1", "300E-1s", "+30", "-- 10 20s"] {
        assert_eq!(millis(line), Some(30_000), "{line}");
    }
    assert_eq!(millis("1d 1h"), Some(90_000_000));
    for line in ["inf", "INFINITY", "1e99", "99999999999999999999999d"] {
        assert!(millis(line) >= Some(u64::MAX.into()), "{line}");
    }
    assert_eq!(millis("--help"), None);
}
