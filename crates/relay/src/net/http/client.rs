//! Downloads, with cookies and certificates, that can go on from where they broke.

use std::ops::Range;

use av::{Connection, Options};
use cookie_store::CookieStore;
use recode::host::Host;
use url::Url;

use super::retry::{Deadline, Failure};

/// A server that sets ever more must not fill the memory.
const MOST_COOKIES: usize = 200;
/// What FFmpeg makes of a failed handshake, and of the end of an answer that stated no length.
const BROKEN: av::Error = av::Error::Other {
    errno: rustix::io::Errno::IO.raw_os_error(),
};
/// What FFmpeg 5 makes of an answer that ignores the range that was asked for. In 9, that is
/// `BROKEN` too.
const WRONG_RANGE: av::Error = av::Error::Other {
    errno: rustix::io::Errno::PERM.raw_os_error(),
};

/// For an HTTP, HTTPS or HLS input.
#[derive(Clone, Default)]
pub struct HttpOptions {
    pub user_agent: Option<String>,
    /// More lines for each request.
    pub headers: Option<String>,
    pub proxy: Option<String>,
    /// Whether a certificate that cannot be verified is an error, rather than a warning.
    pub is_strict: bool,
}

/// Something to download.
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

/// For AES-128, in hexadecimal.
#[derive(Clone)]
pub struct Cipher {
    pub key: String,
    pub vector: String,
}

pub struct Client {
    options: HttpOptions,
    host: &'static dyn Host,
    deadline: Deadline,
    cookies: CookieStore,
    verifies: bool,
}

pub struct Download {
    connection: Connection,
    deadline: Deadline,
    /// After any redirections.
    pub location: Url,
    /// Of all that is at the address, if the server has said.
    pub length: Option<u64>,
    bytes_to_skip: u64,
    bytes_left: Option<u64>,
}

impl Client {
    /// With no cookies yet.
    pub fn new(options: HttpOptions, host: &'static dyn Host) -> Self {
        Self {
            options,
            host,
            deadline: Deadline::new(host),
            cookies: CookieStore::default(),
            verifies: true,
        }
    }

    /// The download gives what follows the first `from` bytes.
    pub fn open(
        &mut self,
        resource: &Resource,
        cipher: Option<&Cipher>,
        from: u64,
    ) -> Result<Download, Failure> {
        let start = resource.range.as_ref().map_or(0, |range| range.start);
        let end = resource.range.as_ref().map(|range| range.end);
        let mut options = Options::new();
        // A cipher cannot start in the middle.
        let mut bytes_to_skip = if cipher.is_some() { from } else { 0 };
        let offset = start.saturating_add(from - bytes_to_skip);
        options.push(("offset", offset.to_string()));
        options.extend(end.map(|end| ("end_offset", end.to_string())));
        if let Some(cipher) = cipher {
            options.extend([("key", cipher.key.clone()), ("iv", cipher.vector.clone())]);
        }
        let prefix = if cipher.is_some() { "crypto+" } else { "" };

        let mut connected = self.connect(prefix, &resource.url, &options);
        if offset > 0 && cipher.is_none() && matches!(connected, Err(WRONG_RANGE | BROKEN)) {
            bytes_to_skip = offset;
            connected = self.connect(prefix, &resource.url, &Options::new());
        }
        let (mut connection, location) =
            connected.map_err(|error| self.explain(error, &resource.url))?;
        let length = if cipher.is_some() {
            None
        } else {
            connection.length()
        };
        let bytes_left = end
            .or(length)
            .filter(|_| cipher.is_none())
            .map(|end| end.saturating_sub(offset));
        Ok(Download {
            connection,
            deadline: self.deadline.clone(),
            location,
            length,
            bytes_to_skip,
            bytes_left,
        })
    }

    /// All of something small.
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

    fn connect(
        &mut self,
        prefix: &str,
        url: &Url,
        own_options: &Options,
    ) -> av::Result<(Connection, Url)> {
        // FFmpeg applies only a path, and that as a plain prefix. The store has chosen already.
        let given: Vec<_> = self
            .cookies
            .get_request_values(url)
            .map(|(name, value)| format!("{name}={value}; path=/"))
            .collect();
        let attempt = |verifies| {
            let mut options = [self.common_options(verifies), own_options.clone()].concat();
            options.extend((!given.is_empty()).then(|| ("cookies", given.join("\n"))));
            self.deadline.connect(&format!("{prefix}{url}"), &options)
        };
        let (mut connection, is_unverified) = match attempt(self.verifies) {
            Err(BROKEN) if self.verifies && !self.options.is_strict => (attempt(false)?, true),
            connected => (connected?, false),
        };

        let location = connection
            .location()
            .and_then(|text| text.parse().ok())
            .unwrap_or_else(|| url.clone());
        if is_unverified && [url, &location].iter().any(|url| url.scheme() == "https") {
            self.verifies = false;
            let server = location.host_str().unwrap_or_default();
            self.host.warn(&format!("cannot verify the certificate of {server}; going on without (--strict-tls would stop)"));
        }
        let all_cookies = connection.cookies().unwrap_or_default();
        for line in all_cookies
            .lines()
            .filter(|line| !given.iter().any(|given| given == line))
        {
            if self.cookies.iter_any().count() >= MOST_COOKIES {
                self.cookies.clear();
            }
            // FFmpeg does not say which server of a redirection set it. One that is not valid for a
            // server is ignored.
            for url in [url, &location] {
                let _ = self.cookies.parse(line, url);
            }
        }
        Ok((connection, location))
    }

    fn common_options(&self, verifies: bool) -> Options {
        let options = [
            // A server must not be able to send us to a local file.
            (
                "protocol_whitelist",
                Some("http,https,tcp,tls,httpproxy,crypto".into()),
            ),
            ("seekable", Some("0".into())),
            ("tls_verify", Some(u8::from(verifies).to_string())),
            (
                "ca_file",
                std::env::var("SSL_CERT_FILE")
                    .ok()
                    .filter(|path| !path.is_empty()),
            ),
            ("user_agent", self.options.user_agent.clone()),
            ("headers", self.options.headers.clone()),
            ("http_proxy", self.options.proxy.clone()),
        ];
        options
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    }

    /// A bare handshake, which sends nothing of the user's, tells a bad certificate from a broken
    /// connection.
    fn explain(&self, error: av::Error, url: &Url) -> Failure {
        if error == BROKEN && self.options.is_strict && url.scheme() == "https" {
            let port = url.port_or_known_default().unwrap_or_default();
            let server = format!("tls://{}:{port}", url.host_str().unwrap_or_default());
            if self.options.proxy.is_some()
                || self
                    .deadline
                    .connect(&server, &self.common_options(false))
                    .is_ok()
            {
                return Failure::Refusal("its certificate cannot be verified".into());
            }
        }
        error.into()
    }
}

impl Download {
    /// 0 means the end.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Failure> {
        while self.bytes_to_skip > 0 {
            let room = self.bytes_to_skip.min(buffer.len() as u64) as usize;
            match self.read_raw(&mut buffer[..room])? {
                0 => return Err(Failure::Mishap("it has become shorter".into())),
                bytes => self.bytes_to_skip -= bytes as u64,
            }
        }
        let room = self.bytes_left.unwrap_or(u64::MAX).min(buffer.len() as u64) as usize;
        if room == 0 {
            return Ok(0);
        }
        let bytes = self.read_raw(&mut buffer[..room])?;
        if let Some(left) = &mut self.bytes_left {
            if bytes == 0 {
                return Err(Failure::Mishap("the download broke off".into()));
            }
            *left -= bytes as u64;
        }
        Ok(bytes)
    }

    fn read_raw(&mut self, buffer: &mut [u8]) -> Result<usize, Failure> {
        self.deadline.set_in(Deadline::PATIENCE);
        match self.connection.read(buffer) {
            Err(av::Error::Eof | BROKEN) => Ok(0),
            read => Ok(read?),
        }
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
