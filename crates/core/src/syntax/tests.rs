use super::{glob::Glob, *};

#[test]
fn integers_are_strict() {
    for value in [0, 7, -7, i64::MAX, i64::MIN] {
        assert_eq!(integer(value.to_string().as_bytes()), Ok(value));
    }
    let past_the_ends = ["9223372036854775808", "-9223372036854775809", "99999999999999999999"];
    for text in ["", "-", "-0", "+1", "01", " 1", "1 ", "1.0", "1\0"].iter().chain(&past_the_ends) {
        assert_eq!(integer(text.as_bytes()), Err(Error::NotAnInteger), "{text:?}");
    }
}

#[test]
fn seconds_round_up() {
    assert_eq!(TimeForm::Seconds.express(5001, 5000), 1);
    assert_eq!(TimeForm::Seconds.express(7000, 5000), 2);
    assert_eq!(TimeForm::UnixSeconds.express(7001, 5000), 8);
    assert_eq!(TimeForm::Millis.express(7001, 5000), 2001);
}

#[test]
fn many_stars_cost_no_exponential_time() {
    let pattern = [&b"a*".repeat(40)[..], b"b"].concat();
    assert_eq!(Glob::new(&pattern).matches(&[b'a'; 5000]), Ok(false));
}

#[test]
fn a_quadratic_pattern_runs_out_of_budget() {
    let pattern = [&b"*"[..], &[b'a'; 50_000], b"b"].concat();
    assert_eq!(Glob::new(&pattern).matches(&[b'a'; 100_000]), Err(Error::PatternTooCostly));
}

#[test]
fn an_error_line_stays_one_line() {
    let error = Error::UnknownArgument((*b"a\r\n+OK\r\n\0b").into());
    assert_eq!(error.line("hsetex"), b"ERR unknown argument: a  +OK");
}
