//! For how long a command only waits, going by its arguments. `Duration::MAX` is for ever.
//! A job's keeper shares this file, so it uses only `core`.

use core::time::Duration;

use crate::decimal;

/// The sum of times such as `3`, `1.5m`, `2e1s` or `infinity`. `None` if one cannot be read.
pub(crate) fn time_of_sleep<'a>(arguments: impl Iterator<Item = &'a [u8]>) -> Option<Duration> {
    let mut sum = Duration::ZERO;
    for argument in arguments.filter(|argument| *argument != b"--") {
        sum = sum.saturating_add(time(argument)?);
    }
    Some(sum)
}

/// `None` unless it follows a file, and has no process to end with.
pub(crate) fn time_of_tail<'a>(mut arguments: impl Iterator<Item = &'a [u8]> + Clone) -> Option<Duration> {
    let follows = |word: &[u8]| match word {
        [b'-', b'-', name @ ..] => name.starts_with(b"f"),
        [b'-', letters @ ..] => letters.contains(&b'f') || letters.contains(&b'F'),
        _ => false,
    };
    let has_process = arguments.clone().any(|word| word.starts_with(b"--p"));
    (arguments.any(follows) && !has_process).then_some(Duration::MAX)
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
    let mut parts = number.splitn(2, |byte| b"eE".contains(byte));
    let digits = parts.next()?;
    let (is_negative, exponent) = match parts.next().unwrap_or(b"0") {
        [b'-', exponent @ ..] => (true, exponent),
        [b'+', exponent @ ..] | exponent => (false, exponent),
    };
    let exponent = u16::try_from(decimal::seconds(exponent)?.as_secs()).ok()?;
    let Some(mut time) = decimal::seconds(digits) else {
        let is_too_long = !digits.is_empty() && digits.iter().all(u8::is_ascii_digit);
        return is_too_long.then_some(Duration::MAX);
    };
    for _ in 0..exponent {
        time = if is_negative { time / 10 } else { time.saturating_mul(10) };
    }
    Some(time.saturating_mul(seconds_in_unit))
}

#[cfg(test)]
#[test]
fn time_is_read_in_each_spelling() {
    let millis = |line: &str| time_of_sleep(line.split(' ').map(str::as_bytes)).map(|time| time.as_millis());
    for line in ["30", "30s", "030.0", "0.5m", ".5m", "3e1", "300E-1s", "+30", "-- 10 20s"] {
        assert_eq!(millis(line), Some(30_000), "{line}");
    }
    assert_eq!(millis("1d 1h"), Some(90_000_000));
    for line in ["inf", "INFINITY", "1e99", "99999999999999999999999d"] {
        assert!(millis(line) >= Some(u64::MAX.into()), "{line}");
    }
    assert_eq!(millis("--help"), None);
}
