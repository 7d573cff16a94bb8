//! One connection. The `redis` crate packs the commands and parses the replies.

use crate::Address;
use crate::tls::Tls;
use redis::{FromRedisValue, Parser, Value};
use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::os::unix::net::UnixStream;
use std::time::Duration;

/// Why a server has given no answer.
#[derive(Clone, Debug)]
pub enum Failure {
    Unreachable(String),
    Refused(String),
    /// It names the part of the answer.
    NotUnderstood(String),
    Loading,
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Unreachable(error.to_string())
    }
}

pub trait Stream: Read + Write {
    fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()>;
}

impl Stream for TcpStream {
    fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        TcpStream::set_read_timeout(self, timeout)
    }
}

impl Stream for UnixStream {
    fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        UnixStream::set_read_timeout(self, timeout)
    }
}

pub struct Connection {
    stream: Box<dyn Stream>,
    parser: Parser,
}

impl Connection {
    pub(super) fn open(
        address: &Address,
        tls: Option<&Tls>,
        timeout: Duration,
    ) -> Result<Self, Failure> {
        let stream: Box<dyn Stream> = match address {
            Address::Socket(path) => {
                let socket = UnixStream::connect(path)?;
                socket.set_read_timeout(Some(timeout))?;
                socket.set_write_timeout(Some(timeout))?;
                Box::new(socket)
            }
            Address::Tcp(host, port) => {
                let socket = open_tcp(host, *port, timeout)?;
                match tls {
                    Some(tls) => tls.connect(host, socket).map_err(Failure::Unreachable)?,
                    None => Box::new(socket),
                }
            }
        };
        Ok(Self { stream, parser: Parser::new() })
    }

    /// Whether the server accepted the login. Its error is dropped, since that may quote the password.
    pub(super) fn log_in(&mut self, user: Option<&[u8]>, password: &[u8]) -> Result<bool, Failure> {
        self.stream.write_all(&redis::cmd("AUTH").arg(user).arg(password).get_packed_command())?;
        match self.parser.parse_value(&mut self.stream) {
            Ok(reply) => Ok(reply == Value::Okay),
            Err(error) if error.is_io_error() => Err(Failure::Unreachable(error.to_string())),
            Err(_) => Err(Failure::NotUnderstood("the reply to AUTH".into())),
        }
    }

    pub fn ask<T: FromRedisValue>(&mut self, words: &[&str]) -> Result<T, Failure> {
        self.send(&[words])?;
        self.receive(&words.join(" "))
    }

    /// The commands go in one write, so that the server runs them with nothing in between.
    pub fn send(&mut self, commands: &[&[&str]]) -> Result<(), Failure> {
        let mut bytes = Vec::new();
        for words in commands {
            bytes.extend(redis::Cmd::new().arg(words).get_packed_command());
        }
        Ok(self.stream.write_all(&bytes)?)
    }

    /// `command` names the question in a failure.
    pub fn receive<T: FromRedisValue>(&mut self, command: &str) -> Result<T, Failure> {
        match self.receive_any(command)? {
            Value::ServerError(error) if error.code() == "LOADING" => Err(Failure::Loading),
            Value::ServerError(error) => {
                let details = error.details().unwrap_or_default();
                Err(Failure::Refused(format!("{command} gave {} {details}", error.code())))
            }
            reply => redis::from_redis_value(reply).map_err(|_| not_understood(command)),
        }
    }

    /// An error of the server's is a reply like any other.
    pub fn receive_any(&mut self, command: &str) -> Result<Value, Failure> {
        match self.parser.parse_value(&mut self.stream) {
            Ok(reply) => Ok(reply),
            Err(error) if error.is_timeout() => {
                Err(Failure::Unreachable(format!("{command} got no reply in time")))
            }
            Err(error) if error.is_io_error() => Err(Failure::Unreachable(error.to_string())),
            Err(_) => Err(not_understood(command)),
        }
    }

    /// For the replies from now on.
    pub fn set_timeout(&self, timeout: Duration) -> Result<(), Failure> {
        Ok(self.stream.set_read_timeout(Some(timeout))?)
    }
}

/// For commands that the caller packs.
impl Write for Connection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

fn not_understood(command: &str) -> Failure {
    Failure::NotUnderstood(format!("the reply to {command}"))
}

/// A name may have several addresses, as `localhost` has.
fn open_tcp(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut last_error = io::Error::other("it has no address");
    if port == 0 {
        return Err(last_error);
    }
    for address in (host, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(socket) => {
                socket.set_nodelay(true)?;
                socket.set_read_timeout(Some(timeout))?;
                socket.set_write_timeout(Some(timeout))?;
                return Ok(socket);
            }
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}
