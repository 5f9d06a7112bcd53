"""`stagehand tv` gives each secret to its own server, and to no log."""

import base64
import hashlib
import re
import ssl
import subprocess

import pytest

from media import command
from servers import answering
from transport import broadcast, fetch

BASIC = "Basic " + base64.b64encode(b"me:se/cret").decode()
CHALLENGE = (401, {"WWW-Authenticate": 'Basic realm="tv"'}, "")


@pytest.fixture(scope="module")
def segment():
    return broadcast("mp2", seconds=1)


@pytest.fixture
def tls(tmp_path):
    """A self-signed certificate for localhost, in certificate.pem."""
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    names = ["-subj", "/CN=localhost", "-addext", "subjectAltName=DNS:localhost"]
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *names, "-keyout", key, "-out", certificate]
    subprocess.run(request, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context


def playlist(*names):
    return (
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n" + "".join(f"#EXTINF:1,\n{name}\n" for name in names) + "#EXT-X-ENDLIST\n"
    )


def with_login(url):
    return url.replace("://", "://me:se%2Fcret@")


def test_only_a_verified_server_is_asked_unless_the_user_opts_out(tmp_path, tls, segment):
    asked, trusting = [], {"SSL_CERT_FILE": str(tmp_path / "certificate.pem")}
    with answering(lambda path, *_: asked.append(path) or segment, tls) as url:
        for address, environment in [(url, {}), (url.replace("localhost", "127.0.0.1"), trusting)]:
            status, output, said = fetch(with_login(address), **environment)
            assert (status, output, asked) == (1, b"", []) and "--strict-tls=false" in said
        status, output, _ = fetch(url, "--strict-tls=false")
        assert status == 0 and len(output) == len(segment)
        assert fetch(url, "--strict-tls", "--quiet", **trusting) == (0, output, "")


def test_secrets_stay_with_their_origin_through_playlists_and_redirects(tmp_path, tls, segment):
    heard, own = [], []

    def stranger(_, headers, count):
        heard.append(dict(headers))
        return CHALLENGE if count == 1 else segment

    with answering(stranger, address="127.0.0.2") as other_host, answering(stranger) as plain:
        plain = plain.replace("127.0.0.1", "localhost")

        def answer(path, headers, _):
            if headers["Authorization"] != BASIC:
                return CHALLENGE
            own.append(headers)
            if path == "/a.m3u8":
                names = ["own.ts", "away.ts", "down.ts", f"{other_host}/named.ts", f"https://{headers['Host']}/own.ts"]
                return 200, {"Set-Cookie": "visit=secret; Secure"}, playlist(*names)
            target = {"/away.ts": other_host, "/down.ts": plain}.get(path)
            return (302, {"Location": f"{target}/0.ts"}, "") if target else segment

        with answering(answer, tls) as url:
            options = ["--headers", "X-Token: secret", "--headers", "Origin: o\r\n", "--referer", "r"]
            certificate = str(tmp_path / "certificate.pem")
            status, output, said = fetch(with_login(url) + "/a.m3u8", *options, SSL_CERT_FILE=certificate)
    assert status == 0 and len(output) == 5 * len(segment), said
    assert all(headers["X-Token"] == "secret" and headers["Cookie"] == "visit=secret" for headers in own[1:])
    assert len(heard) >= 6 and not re.search("secret|Basic", str(heard))
    assert all(headers["referer"] == "r" and headers["origin"] == "o" for headers in heard)


def test_digest_authentication_never_shows_the_password(segment):
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    def answer(path, headers, _):
        given = headers.get("Authorization", "")
        assert not given.startswith("Basic")
        fields = dict.fromkeys(["nc", "cnonce", "response"], "") | dict(re.findall(r'(\w+)="?([^",]*)', given))
        expected = md5(md5("me", "tv", "se/cret"), "n", fields["nc"], fields["cnonce"], "auth", md5("GET", path))
        if fields["response"] != expected:
            return 401, {"WWW-Authenticate": 'Digest realm="tv", qop="auth", nonce="n"'}, ""
        return playlist("0.ts?a=b", "1.ts") if path == "/a.m3u8" else segment

    with answering(answer) as url:
        status, output, said = fetch(with_login(url) + "/a.m3u8")
        assert status == 0 and len(output) == 2 * len(segment), said
        status, _, said = fetch(url.replace("://", "://me:wrong@") + "/a.m3u8")
        assert status == 1 and "401" in said and "wrong" not in said


def test_a_proxy_gets_its_own_password_and_the_whole_address(segment):
    def answer(path, headers, _):
        return segment if (path, headers["Proxy-Authorization"]) == ("http://127.0.0.1:1/1.ts", BASIC) else 407

    with answering(answer) as proxy:
        assert fetch("http://127.0.0.1:1/1.ts", "--http-proxy", with_login(proxy))[0] == 0
        assert fetch("http://127.0.0.1:1/1.ts", http_proxy=with_login(proxy))[0] == 0
        assert "407" in fetch("http://127.0.0.1:1/1.ts", "--http-proxy", proxy)[2]


@pytest.mark.parametrize(
    "words",
    [
        ["tv", "declick", "srt://127.0.0.1?passphrase=my secret", "-"],
        ["tv", "declick", "http://me:my!secret@127.0.0.1:1/1.ts?a=b", "-", "-"],
        ["tv", "declick", "me:secret@127.0.0.1:1/1.ts", "-"],
        ["tv", "declick", "http:/127.0.0.1:1/me/secret/1.ts", "-"],
        ["tv", "declick", "-", "rtmp://127.0.0.1:1/live/secret"],
        ["tv", "--program", "http://me:secret@127.0.0.1:1", "declick", "-", "-"],
        ["tv", "--headers", "Bearer secret", "declick", "http://127.0.0.1:1", "-"],
        ["tv", "--http-proxy=gopher://me:secret@127.0.0.1:1", "declick", "http://127.0.0.1:1", "-"],
        ["process", "declick", "http://me:secret@127.0.0.1:1/1.ts", "out.ts"],
        ["srt://127.0.0.1:1?passphrase=secret"],
    ],
)
def test_a_slip_in_the_arguments_prints_no_secret(words):
    done = command(*words, input="")
    assert done.returncode == 1 and done.stderr and "secret" not in done.stderr
