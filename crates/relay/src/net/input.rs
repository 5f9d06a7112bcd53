//! Where the stream comes from.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use recode::host::Host;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::address::{Address, Endpoint};
use super::datagrams::DatagramInput;
use super::http::HttpOptions;
use super::http::input::HttpInput;
use super::losses::Losses;
use super::{POLL_INTERVAL, Reading};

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
    File(File),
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
            _ if word == "-" => Source::File(
                std::io::stdin()
                    .as_fd()
                    .try_clone_to_owned()
                    .context("cannot read stdin")?
                    .into(),
            ),
            None => Source::File(open_file(Path::new(word))?),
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
                read_file(file, buffer).context("cannot read the input")?,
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

fn read_file(file: &mut File, buffer: &mut [u8]) -> std::io::Result<Reading> {
    let timeout = Timespec {
        tv_sec: 0,
        tv_nsec: POLL_INTERVAL.subsec_nanos().into(),
    };
    // A signal ends the wait too.
    if poll(&mut [PollFd::new(file, PollFlags::IN)], Some(&timeout)).unwrap_or(0) == 0 {
        return Ok(Reading::NothingYet);
    }
    match file.read(buffer) {
        Ok(0) => Ok(Reading::End),
        Ok(bytes) => Ok(Reading::Bytes(bytes)),
        Err(error) if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => {
            Ok(Reading::NothingYet)
        }
        Err(error) => Err(error),
    }
}
