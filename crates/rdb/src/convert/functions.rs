//! Function libraries, which only a server can really judge.

/// What a library of Valkey's would do on Redis, which has no global `server`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnRedis {
    Works,
    /// It fails when it gets to that line.
    MayFail,
    /// It cannot be loaded, which stops the server's start.
    CannotLoad,
}

/// It has the engine and the library's name.
pub fn first_line(code: &[u8]) -> &[u8] {
    code.split(|byte| *byte == b'\n').next().unwrap_or_default()
}

pub fn on_redis(code: &[u8]) -> OnRedis {
    let code = String::from_utf8_lossy(code);
    if !code.to_ascii_lowercase().starts_with("#!lua") {
        return OnRedis::CannotLoad;
    }
    let mut verdict = OnRedis::Works;
    for (start, word) in code.match_indices("server") {
        let before = &code[..start];
        let after = &code[start + word.len()..];
        if before.ends_with(is_in_a_name) || after.starts_with(is_in_a_name) {
            continue;
        }
        let has_its_own = before.trim_end().ends_with("local");
        if has_its_own {
            return verdict;
        }
        if after.starts_with(".register_function") {
            return OnRedis::CannotLoad;
        }
        verdict = OnRedis::MayFail;
    }
    verdict
}

fn is_in_a_name(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_global_counts() {
        for (body, expected) in [
            ("redis.register_function('f', f) my_server.call() servers.x()", OnRedis::Works),
            ("local server = redis server.register_function('f', f)", OnRedis::Works),
            ("local s = server redis.register_function('f', f)", OnRedis::MayFail),
            ("server.call('PING') server.register_function('f', f)", OnRedis::CannotLoad),
        ] {
            assert_eq!(on_redis(format!("#!lua name=lib\n{body}").as_bytes()), expected, "{body}");
        }
        assert_eq!(on_redis(b"#!wasm name=lib\n"), OnRedis::CannotLoad);
    }
}
