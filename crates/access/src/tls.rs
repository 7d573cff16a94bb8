//! TLS with the checks of redis-cli: a certificate's issuer counts, and its names do not.
//! A deployment names its servers by address, which their certificates seldom have.

use crate::connection::Stream;
use crate::flags::TlsFlags;
use openssl::error::ErrorStack;
use openssl::ssl::{
    Ssl, SslContext, SslContextBuilder, SslFiletype, SslMethod, SslStream, SslVerifyMode,
};
use std::io;
use std::net::{IpAddr, TcpStream};
use std::path::Path;
use std::time::Duration;

pub struct Tls {
    context: SslContext,
    server_name: Option<String>,
}

impl Tls {
    pub fn new(flags: TlsFlags) -> Result<Self, String> {
        for path in [&flags.cacert, &flags.cacertdir, &flags.cert, &flags.key].into_iter().flatten()
        {
            if let Err(why) = std::fs::File::open(path) {
                return Err(format!("cannot read {path:?}: {why}"));
            }
        }
        let context = context(&flags).map_err(|why| format!("cannot set up TLS: {why}"))?;
        Ok(Self { context, server_name: flags.sni })
    }

    pub fn connect(&self, host: &str, socket: TcpStream) -> Result<Box<dyn Stream>, String> {
        let mut ssl = Ssl::new(&self.context).map_err(|why| why.to_string())?;
        let name = self.server_name.as_deref().unwrap_or(host);
        if name.parse::<IpAddr>().is_err() {
            ssl.set_hostname(name).map_err(|why| why.to_string())?;
        }
        Ok(Box::new(ssl.connect(socket).map_err(|why| why.to_string())?))
    }
}

impl Stream for SslStream<TcpStream> {
    fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.get_ref().set_read_timeout(timeout)
    }
}

fn context(flags: &TlsFlags) -> Result<SslContext, ErrorStack> {
    let mut builder = SslContext::builder(SslMethod::tls_client())?;
    builder.set_verify(if flags.insecure { SslVerifyMode::NONE } else { SslVerifyMode::PEER });
    if flags.cacert.is_some() || flags.cacertdir.is_some() {
        builder.load_verify_locations(flags.cacert.as_deref(), flags.cacertdir.as_deref())?;
    } else {
        trust_the_systems_issuers(&mut builder)?;
    }
    if let (Some(cert), Some(key)) = (&flags.cert, &flags.key) {
        builder.set_certificate_chain_file(cert)?;
        builder.set_private_key_file(key, SslFiletype::PEM)?;
    }
    if let Some(ciphers) = &flags.tls_ciphers {
        builder.set_cipher_list(ciphers)?;
    }
    if let Some(suites) = &flags.tls_ciphersuites {
        builder.set_ciphersuites(suites)?;
    }
    Ok(builder.build())
}

fn trust_the_systems_issuers(builder: &mut SslContextBuilder) -> Result<(), ErrorStack> {
    builder.set_default_verify_paths()?;
    // The OpenSSL in our packages does not know where this distribution keeps its certificates.
    let found = openssl_probe::probe();
    if let Some(file) = &found.cert_file {
        builder.load_verify_locations(Some(file), None)?;
    }
    for folder in &found.cert_dir {
        builder.load_verify_locations(None, Some(Path::new(folder)))?;
    }
    Ok(())
}
