//! Decides which server is sent a password, a cookie or one of the user's headers.
//!
//! A playlist or a redirect can name any server, so a secret goes only to the origin (scheme, host
//! and port) that it was given for. Cookies follow RFC 6265.

use anyhow::{Context, Result};
use cookie_store::CookieStore;
use http_auth::{PasswordClient, PasswordParams};
use percent_encoding::percent_decode_str;
use ureq::http::header::{
    AUTHORIZATION, COOKIE, REFERER, SET_COOKIE, USER_AGENT, WWW_AUTHENTICATE,
};
use ureq::http::{HeaderMap, HeaderName, HeaderValue};
use url::{Origin, Position, Url};

/// A server that sets ever more cookies must not fill the memory.
const MOST_COOKIES: usize = 200;
/// A CDN checks these headers, and they hold no secret. Any other header might.
const PUBLIC_HEADERS: [&str; 6] = [
    "accept",
    "accept-language",
    "origin",
    "referer",
    "user-agent",
    "x-forwarded-for",
];

/// The secrets of one input.
pub struct Credentials {
    /// The address that the user gave, with any password in it.
    entry: Url,
    headers: HeaderMap,
    cookies: CookieStore,
    /// The last Basic or Digest challenge, which later requests to its origin answer unasked.
    challenge: Option<(Origin, PasswordClient)>,
}

impl Credentials {
    /// Each of the `headers` is one or more lines of `NAME: VALUE`.
    pub fn new(entry: Url, headers: &[String]) -> Result<Self> {
        let mut parsed = HeaderMap::new();
        let lines = headers.iter().flat_map(|text| text.lines());
        for (line, number) in lines.filter(|line| !line.trim().is_empty()).zip(1..) {
            // The line may be a secret, so the message does not quote it.
            let (name, value) = parse_header(line)
                .with_context(|| format!("header {number} is not 'NAME: VALUE'"))?;
            // These two have options of their own, and a request may have only one of each.
            if name == USER_AGENT || name == REFERER {
                parsed.entry(name).or_insert(value);
            } else {
                parsed.append(name, value);
            }
        }
        Ok(Self {
            entry,
            headers: parsed,
            cookies: CookieStore::default(),
            challenge: None,
        })
    }

    /// Returns the headers that a request for `url` may carry.
    pub fn headers_for(&mut self, url: &Url) -> HeaderMap {
        let is_entry_origin = url.origin() == self.entry.origin();
        let mut headers: HeaderMap = self
            .headers
            .iter()
            .filter(|(name, _)| is_entry_origin || PUBLIC_HEADERS.contains(&name.as_str()))
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        if let Some(authorization) = self.authorization_for(url) {
            headers.insert(AUTHORIZATION, authorization);
        }
        if let Some(cookies) = self.cookies_for(url, headers.get(COOKIE)) {
            headers.insert(COOKIE, cookies);
        }
        headers
    }

    /// Stores the cookies that a response sets. Any that are not the server's to set are ignored.
    pub fn accept_cookies(&mut self, url: &Url, response: &HeaderMap) {
        for line in response
            .get_all(SET_COOKIE)
            .iter()
            .filter_map(|line| line.to_str().ok())
        {
            if self.cookies.iter_any().count() >= MOST_COOKIES {
                self.cookies.clear();
            }
            let _ = self.cookies.parse(line, url);
        }
    }

    fn cookies_for(&self, url: &Url, given: Option<&HeaderValue>) -> Option<HeaderValue> {
        // The store would send a Secure cookie to plain HTTP on this machine, which may be a proxy.
        let stored = self.cookies.matches(url).into_iter();
        let pairs = stored
            .filter(|cookie| url.scheme() == "https" || cookie.secure() != Some(true))
            .map(|cookie| cookie.stripped().to_string());
        let given = given
            .and_then(|value| value.to_str().ok())
            .map(String::from);
        let all: Vec<_> = given.into_iter().chain(pairs).collect();
        all.join("; ").try_into().ok().filter(|_| !all.is_empty())
    }

    /// Takes the headers of a 401 response, and returns whether its challenge can be answered.
    pub fn accept_challenge(&mut self, url: &Url, response: &HeaderMap) -> bool {
        let challenges = response.get_all(WWW_AUTHENTICATE).into_iter();
        let client = challenges
            .filter_map(|value| value.to_str().ok())
            .fold(PasswordClient::builder(), |builder, text| {
                builder.challenges(text)
            })
            .build();
        self.challenge = client.ok().map(|client| (url.origin(), client));
        self.challenge.is_some() && self.login_for(url).is_some()
    }

    /// Returns the user name and the password: the address's own, or the entry's on its origin.
    fn login_for(&self, url: &Url) -> Option<[String; 2]> {
        let holder = [url, &self.entry].into_iter().find(|holder| {
            let has_login = !holder.username().is_empty() || holder.password().is_some();
            has_login && holder.origin() == url.origin()
        })?;
        let parts = [holder.username(), holder.password().unwrap_or_default()];
        Some(parts.map(|part| percent_decode_str(part).decode_utf8_lossy().into()))
    }

    fn authorization_for(&mut self, url: &Url) -> Option<HeaderValue> {
        let [username, password] = &self.login_for(url)?;
        let (_, client) = self
            .challenge
            .as_mut()
            .filter(|(origin, _)| *origin == url.origin())?;
        let answer = client.respond(&PasswordParams {
            username,
            password,
            uri: &url[Position::BeforePath..Position::AfterQuery],
            method: "GET",
            body: Some(&[]),
        });
        answer.ok()?.try_into().ok()
    }
}

fn parse_header(line: &str) -> Option<(HeaderName, HeaderValue)> {
    let (name, value) = line.split_once(':')?;
    Some((name.trim().parse().ok()?, value.trim().parse().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_go_to_their_own_scheme_host_and_port_only() {
        let entry: Url = "https://me:word@tv.example/a.m3u8".parse().unwrap();
        let headers = ["X-Token: 1\r\nReferer: r\r\n".into()];
        let challenge =
            HeaderMap::from_iter([(WWW_AUTHENTICATE, "Basic realm=tv".parse().unwrap())]);
        for (address, expected) in [
            (
                "https://tv.example:443/1.ts",
                &["authorization", "referer", "x-token"][..],
            ),
            ("http://tv.example/1.ts", &["referer"]),
            ("https://tv.example:8443/1.ts", &["referer"]),
            ("https://cdn.tv.example/1.ts", &["referer"]),
        ] {
            let url = address.parse().unwrap();
            let mut credentials = Credentials::new(entry.clone(), &headers).unwrap();
            credentials.accept_challenge(&url, &challenge);
            let sent = credentials.headers_for(&url);
            let mut names: Vec<_> = sent.keys().map(HeaderName::as_str).collect();
            names.sort_unstable();
            assert_eq!(names, expected, "{address}");
        }
    }
}
