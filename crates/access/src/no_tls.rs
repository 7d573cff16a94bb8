//! In place of `tls.rs`, for a build without OpenSSL.

use crate::connection::Stream;
use crate::flags::TlsFlags;
use std::net::TcpStream;

pub enum Tls {}

impl Tls {
    pub fn new(_: TlsFlags) -> Result<Self, String> {
        Err("this build has no TLS; build it with OpenSSL's headers and the default features"
            .into())
    }

    pub fn connect(&self, _: &str, _: TcpStream) -> Result<Box<dyn Stream>, String> {
        match *self {}
    }
}
