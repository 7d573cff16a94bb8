//! The URIs of redis-cli. A parser of URLs would not do: a password may have `/` or `#` in it.

use percent_encoding::percent_decode_str;

#[derive(Debug, PartialEq, Eq)]
pub struct Uri {
    pub has_tls: bool,
    pub credentials: Credentials,
    pub host: String,
    pub port: u16,
    pub names_database: bool,
}

/// What stands before the `@`.
#[derive(Debug, PartialEq, Eq)]
pub enum Credentials {
    None,
    OneWord(Vec<u8>),
    Both { user: Vec<u8>, password: Vec<u8> },
}

impl Uri {
    /// An error never quotes the URI.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let has_tls = match scheme.to_ascii_lowercase().as_str() {
            "redis" | "valkey" => false,
            "rediss" | "valkeys" => true,
            _ => return Err("bad URI: it must start with redis:// or rediss://"),
        };
        let (credentials, rest) = match rest.rsplit_once('@') {
            Some((credentials, rest)) => (parse_credentials(credentials), rest),
            None => (Credentials::None, rest),
        };
        let rest = rest.split(['?', '#']).next().unwrap_or_default();
        let (address, database) = rest.split_once('/').unwrap_or((rest, ""));
        let names_database = !matches!(database, "" | "0");
        let (host, port) = match address.rsplit_once(':') {
            Some((host, port)) if !address.ends_with(']') => {
                (host, port.parse().map_err(|_| "bad URI: its port is not a number up to 65535")?)
            }
            _ => (address, 6379),
        };
        let host = if host.is_empty() { "127.0.0.1" } else { host.trim_matches(['[', ']']) };
        Ok(Self { has_tls, credentials, host: host.into(), port, names_database })
    }
}

fn parse_credentials(text: &str) -> Credentials {
    match text.split_once(':') {
        Some((user, password)) => {
            Credentials::Both { user: decode(user), password: decode(password) }
        }
        None => Credentials::OneWord(decode(text)),
    }
}

fn decode(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_and_the_port_have_defaults() {
        let cases = [
            ("redis://", "127.0.0.1", 6379),
            ("valkey://db/3", "db", 6379),
            ("REDIS://db:7000/3?protocol=resp3", "db", 7000),
            ("redis://[::1]", "::1", 6379),
            ("redis://p@[::1]:7000", "::1", 7000),
        ];
        for (text, host, port) in cases {
            let uri = Uri::parse(text).unwrap();
            assert_eq!((uri.host.as_str(), uri.port, uri.has_tls), (host, port, false), "{text}");
        }
        assert!(Uri::parse("rediss://db").unwrap().has_tls);
    }

    #[test]
    fn no_part_of_a_password_becomes_the_host() {
        let uri = Uri::parse("redis://app:a/b#c@d:%40%ff@db").unwrap();
        let password = b"a/b#c@d:@\xff".to_vec();
        assert_eq!(uri.credentials, Credentials::Both { user: "app".into(), password });
        assert_eq!(uri.host, "db");
        let uri = Uri::parse("redis://secret@db").unwrap();
        assert_eq!(uri.credentials, Credentials::OneWord("secret".into()));
    }

    #[test]
    fn an_error_does_not_quote_the_uri() {
        for text in ["secret", "http://secret@db", "redis://app:secret"] {
            assert!(!Uri::parse(text).unwrap_err().contains("secret"));
        }
    }
}
