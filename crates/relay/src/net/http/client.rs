//! Downloads that follow redirects, and can resume where they broke off.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use anyhow::{Context, Result};
use flate2::read::{MultiGzDecoder, ZlibDecoder};
use recode::host::Host;
use ureq::http::header::{CONTENT_ENCODING, CONTENT_RANGE, LOCATION, RANGE};
use ureq::http::{HeaderName, Response, StatusCode};
use ureq::tls::{RootCerts, TlsConfig, TlsProvider};
use ureq::{Agent, Body, Proxy};
use url::Url;

use super::credentials::Credentials;
use super::decryption::{Cipher, Decrypting};
use crate::net::retry::{Failure, TIMEOUT};

const MOST_REDIRECTS: usize = 10;
const USER_AGENT: &str = concat!("Stagehand/", env!("CARGO_PKG_VERSION"));

/// The user's settings for an HTTP, HTTPS or HLS input.
#[derive(Clone, Default)]
pub struct HttpOptions {
    /// Each is one or more lines of `NAME: VALUE`.
    pub headers: Vec<String>,
    /// Without one, the environment's proxy is used.
    pub proxy: Option<String>,
    pub accepts_any_certificate: bool,
}

/// An address, or a byte range of it.
#[derive(Clone, Debug, PartialEq)]
pub struct Resource {
    pub url: Url,
    pub range: Option<Range<u64>>,
}

impl From<Url> for Resource {
    fn from(url: Url) -> Self {
        Self { url, range: None }
    }
}

/// Makes all requests of one input, and keeps its cookies and connections.
pub struct Client {
    agent: Agent,
    credentials: Credentials,
    /// Dropping this ends the thread that watches for an interrupt.
    _watcher: Sender<()>,
}

/// The body of a response, decompressed and decrypted.
pub struct Download {
    body: Box<dyn Read>,
    /// The address after any redirects.
    pub location: Url,
    /// The size of the whole resource, if the server has stated it.
    pub length: Option<u64>,
}

impl Client {
    /// `entry` is the address that the user gave, to whose origin the secrets belong.
    pub fn new(entry: Url, options: &HttpOptions, host: &'static dyn Host) -> Result<Self> {
        let proxy = match options.proxy.as_deref().filter(|proxy| !proxy.is_empty()) {
            Some(proxy) => Some(
                Proxy::new(proxy)
                    .ok()
                    .context("the proxy is not a URL such as http://HOST:PORT")?,
            ),
            None => Proxy::try_from_env(),
        };
        let tls = TlsConfig::builder()
            .provider(TlsProvider::NativeTls)
            .root_certs(RootCerts::PlatformVerifier)
            .disable_verification(options.accepts_any_certificate);
        let agent = Agent::config_builder()
            .tls_config(tls.build())
            .proxy(proxy)
            .user_agent(USER_AGENT)
            .http_status_as_error(false)
            // Each hop of a redirect needs its own choice of headers.
            .max_redirects(0)
            .timeout_resolve(Some(TIMEOUT))
            .timeout_connect(Some(TIMEOUT))
            .timeout_per_read(Some(TIMEOUT))
            .timeout_per_write(Some(TIMEOUT))
            .build()
            .new_agent();
        Ok(Self {
            credentials: Credentials::new(entry, &options.headers)?,
            _watcher: shut_down_on_interrupt(agent.clone(), host),
            agent,
        })
    }

    /// Starts a download that leaves out the first `from` bytes.
    pub fn open(
        &mut self,
        resource: &Resource,
        cipher: Option<&Cipher>,
        from: u64,
    ) -> Result<Download, Failure> {
        let whole = resource.range.clone().unwrap_or(0..u64::MAX);
        let Some(cipher) = cipher else {
            return self.open_range(&resource.url, whole.start.saturating_add(from)..whole.end);
        };
        // CBC cannot start in the middle.
        let mut download = self.open_range(&resource.url, whole)?;
        download.body = Box::new(Decrypting::new(download.body, cipher));
        download.skip(from)?;
        Ok(download)
    }

    /// Downloads something small whole, and also returns where it was found.
    pub fn fetch(
        &mut self,
        resource: &Resource,
        most_bytes: usize,
    ) -> Result<(Vec<u8>, Url), Failure> {
        let mut download = self.open(resource, None, 0)?;
        let mut content = Vec::new();
        download.read_all(&mut content, most_bytes)?;
        Ok((content, download.location))
    }

    fn open_range(&mut self, url: &Url, range: Range<u64>) -> Result<Download, Failure> {
        let wanted = match range {
            Range {
                start: 0,
                end: u64::MAX,
            } => None,
            Range {
                start,
                end: u64::MAX,
            } => Some(format!("bytes={start}-")),
            Range { start, end } => Some(format!("bytes={start}-{}", end.saturating_sub(1))),
        };
        let (mut response, mut location) = self.follow_redirects(url, wanted.as_deref())?;
        // The ranges of a compressed response count compressed bytes, which we do not know.
        if wanted.is_some() && content_range(&response).is_some() && is_compressed(&response) {
            (response, location) = self.follow_redirects(url, None)?;
        }
        let (start, length) =
            content_range(&response).unwrap_or((0, response.body().content_length()));
        let mut download = Download {
            body: decompressed(response),
            location,
            length: length.filter(|&length| length > 0),
        };
        // A server may ignore the range, and send everything.
        let unwanted = range.start.checked_sub(start);
        download.skip(unwanted.ok_or(Failure::Transient("it sent the wrong range".into()))?)?;
        download.body = Box::new(download.body.take(range.end.saturating_sub(range.start)));
        Ok(download)
    }

    fn follow_redirects(
        &mut self,
        url: &Url,
        range: Option<&str>,
    ) -> Result<(Response<Body>, Url), Failure> {
        let mut url = url.clone();
        for _ in 0..=MOST_REDIRECTS {
            let mut response = self.request(&url, range)?;
            if response.status() == StatusCode::UNAUTHORIZED
                && self.credentials.accept_challenge(&url, response.headers())
            {
                response = self.request(&url, range)?;
            }
            if response.status().is_success() {
                return Ok((response, url));
            }
            let target = header(&response, LOCATION)
                .filter(|_| response.status().is_redirection())
                .ok_or_else(|| failure_of_status(response.status()))?;
            url = url
                .join(target)
                .ok()
                .filter(|url| matches!(url.scheme(), "http" | "https"))
                .ok_or(Failure::Refusal(
                    "it redirects to something other than HTTP".into(),
                ))?;
        }
        Err(Failure::Refusal("it redirects in a circle".into()))
    }

    fn request(&mut self, url: &Url, range: Option<&str>) -> Result<Response<Body>, Failure> {
        // ureq would send a password that it finds in the address as Basic, unasked.
        let mut bare = url.clone();
        let _ = bare.set_username("").and(bare.set_password(None));
        bare.set_fragment(None);
        let headers = self.credentials.headers_for(url);
        let call = || {
            let mut request = self.agent.get(bare.as_str());
            for (name, value) in &headers {
                request = request.header(name, value);
            }
            if let Some(range) = range {
                request = request.header(RANGE, range);
            }
            request.call()
        };
        // A handshake that was only cut off works the next time, and a bad certificate does not.
        let response = match call() {
            Err(ureq::Error::NativeTls(_)) => call(),
            response => response,
        }?;
        self.credentials.accept_cookies(url, response.headers());
        Ok(response)
    }
}

/// Ends a blocked read as soon as the user stops the relay.
fn shut_down_on_interrupt(agent: Agent, host: &'static dyn Host) -> Sender<()> {
    let (sender, receiver) = channel();
    std::thread::spawn(move || {
        while receiver.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
            if host.is_interrupted() {
                return agent.shutdown();
            }
        }
    });
    sender
}

fn header(response: &Response<Body>, name: HeaderName) -> Option<&str> {
    str::from_utf8(response.headers().get(name)?.as_bytes()).ok()
}

/// Returns the first byte of a partial response, and the size of the whole if that is stated.
fn content_range(response: &Response<Body>) -> Option<(u64, Option<u64>)> {
    let text = header(response, CONTENT_RANGE)
        .filter(|_| response.status() == StatusCode::PARTIAL_CONTENT)?;
    let (start, rest) = text
        .trim_start_matches(|first: char| !first.is_ascii_digit())
        .split_once('-')?;
    let length = rest
        .split_once('/')
        .and_then(|(_, length)| length.parse().ok());
    Some((start.parse().ok()?, length))
}

fn content_encoding(response: &Response<Body>) -> String {
    header(response, CONTENT_ENCODING)
        .unwrap_or_default()
        .to_ascii_lowercase()
}

fn is_compressed(response: &Response<Body>) -> bool {
    !matches!(content_encoding(response).as_str(), "" | "identity")
}

/// ureq's own decompression drops the length, which tells a recording from a live stream.
fn decompressed(response: Response<Body>) -> Box<dyn Read> {
    let encoding = content_encoding(&response);
    let body = response.into_body().into_reader();
    match encoding.as_str() {
        "gzip" | "x-gzip" => Box::new(MultiGzDecoder::new(body)),
        "deflate" => Box::new(ZlibDecoder::new(body)),
        _ => Box::new(body),
    }
}

fn failure_of_status(status: StatusCode) -> Failure {
    const BUSY: [StatusCode; 3] = [
        StatusCode::REQUEST_TIMEOUT,
        StatusCode::TOO_EARLY,
        StatusCode::TOO_MANY_REQUESTS,
    ];
    let reason = format!("the server answers {status}");
    if status.is_server_error() || BUSY.contains(&status) {
        Failure::Transient(reason)
    } else {
        Failure::Refusal(reason)
    }
}

impl From<ureq::Error> for Failure {
    fn from(error: ureq::Error) -> Self {
        use ureq::Error::{BadUri, ConnectProxyFailed, Http, Io, NativeTls, Protocol, Timeout};
        match error {
            NativeTls(error) => Self::Refusal(format!(
                "TLS failed ({error}); if its certificate is your own, name that in SSL_CERT_FILE or give --strict-tls=false"
            )),
            // These two quote the address, which may hold a token.
            BadUri(_) | Http(_) => Self::Refusal("its address is not valid".into()),
            Protocol(_) | ConnectProxyFailed(_) => Self::Refusal(error.to_string()),
            Timeout(_) => Self::Transient("nothing is arriving".into()),
            Io(error) => Self::Transient(error.to_string()),
            _ => Self::Transient(error.to_string()),
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        ureq::Error::from(error).into()
    }
}

impl Download {
    /// Returns how many bytes it has put into the buffer, which is 0 at the end.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Failure> {
        Ok(self.body.read(buffer)?)
    }

    fn skip(&mut self, bytes: u64) -> Result<(), Failure> {
        if io::copy(&mut (&mut self.body).take(bytes), &mut io::sink())? < bytes {
            return Err(Failure::Transient("it has become shorter".into()));
        }
        Ok(())
    }

    /// Appends to `content` until that `is_enough`. Returns whether the end came first.
    pub fn read_until(
        &mut self,
        content: &mut Vec<u8>,
        is_enough: impl Fn(&[u8]) -> bool,
    ) -> Result<bool, Failure> {
        let mut buffer = [0; 1 << 14];
        while !is_enough(content) {
            match self.read(&mut buffer)? {
                0 => return Ok(true),
                bytes => content.extend_from_slice(&buffer[..bytes]),
            }
        }
        Ok(false)
    }

    /// Appends the rest to `content`.
    pub fn read_all(&mut self, content: &mut Vec<u8>, most_bytes: usize) -> Result<(), Failure> {
        if self.read_until(content, |content| content.len() > most_bytes)? {
            return Ok(());
        }
        Err(Failure::Refusal(format!(
            "it sent a playlist, key or segment of more than {} MB",
            most_bytes >> 20
        )))
    }
}
