use super::{patience, signals, wait_until};
use redis::{
    Connection, FromRedisValue, IntoConnectionInfo, RedisConnectionInfo, RedisResult, Value,
    io::tcp::TcpSettings,
};

fn show_list(items: &[Value]) -> String {
    items.iter().map(show).collect::<Vec<_>>().join(", ")
}

/// A reply on one line: `1`, `'bulk'`, `nil`, `+status`, `-error`, `[array]`, `{map: value}`.
pub fn show(value: &Value) -> String {
    match value {
        Value::Nil => "nil".into(),
        Value::Int(number) => number.to_string(),
        Value::BulkString(bytes) => format!("'{}'", bytes.escape_ascii()),
        Value::Okay => "+OK".into(),
        Value::SimpleString(status) => format!("+{status}"),
        Value::ServerError(error) => {
            format!("-{} {}", error.code(), error.details().unwrap_or(""))
        }
        Value::Array(items) => format!("[{}]", show_list(items)),
        Value::Push { kind, data } => format!(">{kind}[{}]", show_list(data)),
        Value::Map(pairs) => {
            let pairs: Vec<_> = pairs
                .iter()
                .map(|(key, value)| format!("{}: {}", show(key), show(value)))
                .collect();
            format!("{{{}}}", pairs.join(", "))
        }
        other => format!("{other:?}"),
    }
}

/// Commands are written as words, with double quotes around one that has spaces.
fn words(line: &str) -> Vec<&str> {
    let parts = line.split('"').enumerate();
    parts
        .flat_map(
            |(nth, part)| {
                if nth % 2 == 1 { vec![part] } else { part.split_whitespace().collect() }
            },
        )
        .collect()
}

fn pack(words: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut command = redis::Cmd::new();
    for word in words {
        command.arg(word.as_ref());
    }
    command.get_packed_command()
}

fn pack_all(lines: &[impl AsRef<str>]) -> Vec<u8> {
    lines.iter().flat_map(|line| pack(&words(line.as_ref()))).collect()
}

pub struct Client(Connection);

fn await_no_child(client: &mut Client) {
    let busy = ["rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled"];
    wait_until("no child is at work", || busy.iter().all(|field| client.number(field) == 0));
}

impl Client {
    pub fn connect(port: u16) -> RedisResult<Self> {
        signals::block_sigchld();
        let info = ("127.0.0.1", port).into_connection_info().unwrap();
        let info = info
            .set_tcp_settings(TcpSettings::default().set_nodelay(true))
            .set_redis_settings(RedisConnectionInfo::default().set_skip_set_lib_name());
        let connection = redis::Client::open(info).unwrap().get_connection()?;
        connection.set_read_timeout(Some(patience())).unwrap();
        Ok(Self(connection))
    }

    pub fn resp3(mut self) -> Self {
        assert!(matches!(self.value("HELLO 3"), Value::Map(_)));
        self
    }

    pub fn send(&mut self, line: &str) {
        self.send_words(&words(line));
    }

    /// Sends them in one write.
    pub fn send_all(&mut self, lines: &[impl AsRef<str>]) {
        self.0.send_packed_command(&pack_all(lines)).unwrap();
    }

    pub fn send_words(&mut self, words: &[impl AsRef<[u8]>]) {
        self.0.send_packed_command(&pack(words)).unwrap();
    }

    #[track_caller]
    pub fn receive(&mut self) -> Value {
        self.0.recv_response().unwrap()
    }

    /// Pipelines commands to a server that may fail at any moment.
    pub fn attempt(&mut self, lines: &[String]) -> RedisResult<Vec<Value>> {
        self.0.send_packed_command(&pack_all(lines))?;
        lines.iter().map(|_| self.0.recv_response()).collect()
    }

    #[track_caller]
    pub fn call(&mut self, words: &[impl AsRef<[u8]>]) -> Value {
        self.send_words(words);
        self.receive()
    }

    #[track_caller]
    pub fn value(&mut self, line: &str) -> Value {
        self.call(&words(line))
    }

    #[track_caller]
    pub fn run(&mut self, line: &str) -> String {
        show(&self.value(line))
    }

    #[track_caller]
    pub fn get<T: FromRedisValue>(&mut self, line: &str) -> T {
        let value =
            self.value(line).extract_error().unwrap_or_else(|error| panic!("{line}: {error}"));
        redis::from_redis_value(value).unwrap()
    }

    /// Runs commands, joined by `;`, that must not fail.
    #[track_caller]
    pub fn ok(&mut self, lines: &str) {
        for line in lines.split(';') {
            self.get::<Value>(line);
        }
    }

    #[track_caller]
    pub fn expect(&mut self, line: &str, reply: &str) {
        assert_eq!(self.run(line), reply, "{line}");
    }

    /// The error must contain `text`.
    #[track_caller]
    pub fn expect_error(&mut self, line: &str, text: &str) {
        let reply = self.run(line);
        assert!(
            reply.starts_with('-') && reply.contains(text),
            "{line}: expected an error with {text:?}, got {reply}"
        );
    }

    /// Runs each line of the form `command -> reply`.
    #[track_caller]
    pub fn check(&mut self, script: &str) {
        for line in script.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (command, reply) = line.split_once(" -> ").unwrap();
            self.expect(command, reply);
        }
    }

    #[track_caller]
    pub fn eventually(&mut self, line: &str, reply: &str) {
        wait_until(&format!("{line} gives {reply}"), || self.run(line) == reply);
    }

    /// Pipelines commands that must not fail.
    #[track_caller]
    pub fn load(&mut self, lines: impl IntoIterator<Item = String>) {
        let mut lines = lines.into_iter().peekable();
        while lines.peek().is_some() {
            let batch: Vec<_> = lines.by_ref().take(500).collect();
            self.send_all(&batch);
            for _ in &batch {
                self.receive().extract_error().unwrap();
            }
        }
    }

    /// Fields of one INFO; empty where there is none.
    #[track_caller]
    pub fn infos<const N: usize>(&mut self, fields: [&str; N]) -> [String; N] {
        let text: String = self.get("INFO everything");
        fields.map(|field| {
            text.lines()
                .find_map(|line| line.strip_prefix(field)?.strip_prefix(':'))
                .unwrap_or("")
                .into()
        })
    }

    #[track_caller]
    pub fn info(&mut self, field: &str) -> String {
        self.infos([field]).concat()
    }

    #[track_caller]
    pub fn number(&mut self, field: &str) -> i64 {
        self.info(field).parse().unwrap_or_else(|_| panic!("INFO has no number {field}"))
    }

    #[track_caller]
    pub fn await_number(&mut self, field: &str, value: i64) {
        wait_until(&format!("{field} is {value}"), || self.number(field) == value);
    }

    /// Waits until the server's cron has run this often from now on.
    #[track_caller]
    pub fn await_ticks(&mut self, count: usize) {
        // Only the cron samples these rates, and asking for them keeps them moving.
        let rates = ["instantaneous_ops_per_sec", "instantaneous_output_kbps"];
        for _ in 0..count {
            let before = self.infos(rates);
            wait_until("the cron has run", || self.infos(rates) != before);
        }
    }

    /// Runs the catalog's checker.
    #[track_caller]
    pub fn assert_sound(&mut self) {
        self.expect("HASHTTL.CHECK", "['No problems found.']");
    }

    /// The entries of an expiry stream: each id, with the key, field, value and deadline.
    #[track_caller]
    pub fn entries(&mut self, stream: &str) -> Vec<(String, [String; 4])> {
        let entries: Vec<(String, Vec<Vec<u8>>)> = self.get(&format!("XRANGE {stream} - +"));
        let mut shown = Vec::new();
        for (id, words) in entries {
            let words: Vec<_> = words.iter().map(|word| word.escape_ascii().to_string()).collect();
            assert!(words.iter().step_by(2).eq(["key", "field", "value", "deadline"]), "{words:?}");
            shown.push((id, [1, 3, 5, 7].map(|at| words[at].clone())));
        }
        shown
    }

    /// Those entries as `key field value`.
    #[track_caller]
    pub fn delivered(&mut self, stream: &str) -> Vec<String> {
        self.entries(stream).iter().map(|(_, values)| values[..3].join(" ")).collect()
    }

    /// Reads the key and sends no hash command.
    pub fn is_ttl_hash(&mut self, key: &str) -> bool {
        self.run(&format!("OBJECT ENCODING {key}")) == "'raw'"
    }

    /// Runs BGSAVE or BGREWRITEAOF to its end.
    pub fn in_background(&mut self, command: &str) {
        await_no_child(self);
        self.ok(command);
        await_no_child(self);
        assert_eq!(
            [self.info("rdb_last_bgsave_status"), self.info("aof_last_bgrewrite_status")],
            ["ok", "ok"]
        );
    }

    pub fn monitor(mut self) -> Monitor {
        self.ok("MONITOR");
        Monitor(self)
    }

    pub fn subscribe(mut self, pattern: &str) -> Subscriber {
        self.ok(&format!("PSUBSCRIBE {pattern}"));
        Subscriber(self)
    }

    /// Turns on keyspace events, which then read `key event`.
    pub fn events(mut self) -> Subscriber {
        self.ok("CONFIG SET notify-keyspace-events KA");
        self.subscribe("__keyspace@*")
    }
}

pub struct Monitor(Client);

impl Monitor {
    /// The lines since the last call. `client` marks their end.
    pub fn drain(&mut self, client: &mut Client) -> Vec<String> {
        client.ok("ECHO end-of-lines");
        let lines = std::iter::repeat_with(|| show(&self.0.receive()));
        lines.take_while(|line| !line.contains("end-of-lines")).collect()
    }
}

pub struct Subscriber(Client);

impl Subscriber {
    /// Waits for the next message, as `channel payload`. `None` for the answer to a PING.
    pub fn receive(&mut self) -> Option<String> {
        let parts: Vec<Vec<u8>> = redis::from_redis_value(self.0.receive()).unwrap();
        let [_, _, channel, payload] = &parts[..] else { return None };
        let channel = channel.strip_prefix(b"__keyspace@0__:").unwrap_or(channel);
        Some(format!("{} {}", channel.escape_ascii(), payload.escape_ascii()))
    }

    /// The messages that were published so far.
    pub fn drain(&mut self) -> Vec<String> {
        self.0.send("PING");
        std::iter::from_fn(|| self.receive()).collect()
    }
}
