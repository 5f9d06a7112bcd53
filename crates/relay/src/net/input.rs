//! Where the stream comes from.

use std::ffi::OsStr;
use std::fs::File;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use recode::host::Host;

use super::Reading;
use super::address::{Address, Endpoint};
use super::datagrams::DatagramInput;
use super::http::HttpOptions;
use super::http::input::HttpInput;
use super::losses::Losses;
use super::pipe::PipeInput;

/// After this much silence, what is buffered goes out. A pipe may deliver whole segments, seconds
/// apart.
const DATAGRAM_SILENCE: Duration = Duration::from_secs(2);
const PIPE_SILENCE: Duration = Duration::from_secs(12);

pub struct Input {
    /// Messages call the input this.
    pub name: String,
    source: Source,
    host: &'static dyn Host,
    /// The last bytes came then, unless the silence has been taken for a break.
    silent_since: Option<Instant>,
}

enum Source {
    File(PipeInput),
    Datagrams(Box<DatagramInput>),
    Http(Box<HttpInput>),
}

impl Input {
    /// Opens what the user has named: `-`, a file or a URL.
    pub fn open(
        word: &OsStr,
        http: &HttpOptions,
        losses: Losses,
        host: &'static dyn Host,
    ) -> Result<Self> {
        let address = Address::parse(word)?;
        let name = address.as_ref().map_or_else(
            || word.display().to_string(),
            |address| address.name.clone(),
        );
        let source = match address.map(|address| address.endpoint) {
            _ if word == "-" => Source::File(PipeInput::new(std::io::stdin())),
            None => Source::File(PipeInput::new(open_file(Path::new(word))?)),
            Some(Endpoint::Socket(socket)) => Source::Datagrams(Box::new(DatagramInput::open(
                socket,
                name.clone(),
                losses,
                host,
            )?)),
            Some(Endpoint::Http(url)) => {
                Source::Http(Box::new(HttpInput::new(url, name.clone(), http, host)?))
            }
        };
        Ok(Self {
            name,
            source,
            host,
            silent_since: None,
        })
    }

    /// Returns true if its packets arrive when they are due.
    pub fn is_paced(&self) -> bool {
        matches!(self.source, Source::Datagrams(_))
    }

    /// Waits only briefly, so that the caller can look for signals.
    pub fn read(&mut self, buffer: &mut [u8]) -> Result<Reading> {
        let (reading, longest_silence) = match &mut self.source {
            Source::File(file) => (
                file.read(buffer).context("cannot read the input")?,
                PIPE_SILENCE,
            ),
            Source::Datagrams(input) => (input.read(buffer)?, DATAGRAM_SILENCE),
            Source::Http(input) => (input.read(buffer)?, input.longest_silence()),
        };
        match reading {
            Reading::Bytes(_) => self.silent_since = Some(Instant::now()),
            Reading::NothingYet
                if self
                    .silent_since
                    .take_if(|since| since.elapsed() > longest_silence)
                    .is_some() =>
            {
                self.host.warn("the input is silent");
                return Ok(Reading::Break);
            }
            _ => {}
        }
        Ok(reading)
    }
}

fn open_file(path: &Path) -> Result<File> {
    if path.is_dir() || !path.exists() {
        bail!(
            "{} {}",
            path.display(),
            if path.is_dir() {
                "is not a file"
            } else {
                "does not exist"
            }
        );
    }
    File::open(path).map_err(|error| anyhow!("cannot read {}: {}", path.display(), error.kind()))
}
