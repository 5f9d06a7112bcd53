"""`stagehand tv` against web servers that misbehave as real ones do."""

import gzip
import re
import zlib

import pytest

from media import ffmpeg, film_inputs, need_in_ffmpeg, streams
from servers import answering, serving_folder
from transport import VIDEO_PID, assert_halved, assert_in_sync, fetch, on_pid, other_packets, saved


@pytest.fixture(scope="module")
def segments(tmp_path_factory):
    folder = tmp_path_factory.mktemp("segments")
    ffmpeg(*film_inputs(), "-t", 6, "-c:a", "mp2", "-f", "segment", "-segment_time", 0.9, folder / "%d.ts")
    return [(folder / f"{number}.ts").read_bytes() for number in range(6)]


def playlist(names, first=0, has_ended=True):
    head = f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n"
    return head + "".join(f"#EXTINF:1,\n{name}\n" for name in names) + "#EXT-X-ENDLIST\n" * has_ended


def numbered(numbers, has_ended=False):
    return playlist([f"{number}.ts" for number in numbers], numbers[0], has_ended)


def assert_relays(url, parts):
    status, output, said = fetch(url)
    assert status == 0, said
    assert other_packets(output) == other_packets(b"".join(parts))
    return said


def test_failed_reloads_old_copies_and_broken_segments_repeat_and_lose_nothing(segments):
    copies = [numbered([1, 2, 3]), 503, "<html>busy</html>", numbered([0, 1, 2]), numbered([3, 4, 5], True)]

    def answer(path, _, count):
        if path == "/live.m3u8":
            return copies[count - 1]
        whole = segments[int(path[1])]
        faults = {"/2.ts": 500, "/4.ts": (200, {"Content-Length": len(whole)}, whole[:20_001])}
        return faults.get(path, whole) if count == 1 else whole

    with answering(answer) as url:
        assert "lost" not in assert_relays(f"{url}/live.m3u8", segments[1:])


def test_a_server_that_restarts_with_the_same_names_is_followed(segments):
    reloads = []

    def answer(path, _, count):
        if path == "/live.m3u8":
            reloads.append(count)
            return [numbered([0, 1, 2]), numbered([0, 1]), numbered([0, 1, 2], True)][count - 1]
        return segments[int(path[1]) + 3 * (len(reloads) > 1)]

    with answering(answer) as url:
        assert "started again" in assert_relays(f"{url}/live.m3u8", segments)


def test_a_finished_programme_that_lacks_a_segment_is_an_error(segments):
    pages = {"/a.m3u8": numbered([0, 1, 2], True), "/0.ts": segments[0], "/2.ts": segments[2]}
    with answering(lambda path, *_: pages.get(path, 404)) as url:
        status, output, said = fetch(f"{url}/a.m3u8")
    assert status == 1 and "lost 1 HLS segment" in said
    assert other_packets(output) == other_packets(segments[0] + segments[2])


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_cookies_dot_segments_ranges_and_optional_audio_play(segments, takes_ranges):
    master = (
        '#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Main",DEFAULT=YES\n'
        '#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="Described",URI="other.m3u8"\n'
        '#EXT-X-STREAM-INF:BANDWIDTH=1,AUDIO="a"\nlists/main.m3u8\n'
    )
    whole = b"".join(segments)

    def answer(path, headers, _):
        if path == "/master.m3u8":
            return 200, {"Set-Cookie": "visit=7"}, master
        if headers.get("Cookie") != "visit=7":
            return 403
        if path == "/lists/main.m3u8":
            return playlist(f"#EXT-X-BYTERANGE:{len(part)}\n../all.ts" for part in segments[:3])
        if path != "/all.ts" or not takes_ranges:
            return whole if path == "/all.ts" else 404
        first, last = map(int, re.findall(r"\d+", headers["Range"]))
        return 206, {"Content-Range": f"bytes {first}-{last}/{len(whole)}"}, whole[first : last + 1]

    with answering(answer) as url:
        assert "Described" in assert_relays(f"{url}/master.m3u8", segments[:3])


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_a_broken_download_goes_on_where_it_broke(segments, takes_ranges):
    whole = b"".join(segments)

    def answer(_, headers, count):
        if count == 1:
            return 200, {"Content-Length": len(whole)}, whole[:50_001]
        if not takes_ranges:
            return whole
        start = int(re.search(r"\d+", headers["Range"])[0])
        return 206, {"Content-Range": f"bytes {start}-{len(whole) - 1}/{len(whole)}"}, whole[start:]

    with answering(answer) as url:
        assert_relays(f"{url}/recording", segments)


@pytest.mark.parametrize("kind", ["fmp4", "mpegts"])
def test_fragmented_mp4_and_audio_apart_are_remuxed_in_sync(tmp_path, kind):
    tracks = ["-var_stream_map", "v:0,agroup:a a:0,agroup:a,language:de,default:yes", "-master_pl_name", "all.m3u8"]
    cutting = ["-f", "hls", "-hls_time", 1, "-hls_playlist_type", "vod", "-hls_segment_type", kind]
    ffmpeg(*film_inputs(), "-t", 5, "-map", 0, "-map", 1, "-c:a", "aac", *cutting, *tracks, tmp_path / "%v.m3u8")
    with serving_folder(tmp_path) as url:
        status, output, said = fetch(f"{url}/all.m3u8")
    assert status == 0 and "not the source's" in said, said
    result = saved(tmp_path, output)
    assert sum(packet[1] & 0x40 != 0 for packet in on_pid(output, VIDEO_PID)) == 125
    assert streams(result, "audio")[0]["tags"]["language"] == "ger"
    assert_halved(result)
    assert_in_sync(result, 4)


def test_bare_audio_plays_from_a_playlist_and_is_named_otherwise(tmp_path):
    (tmp_path / "0.aac").write_bytes(ffmpeg(*film_inputs(), "-t", 3, "-vn", "-f", "adts", "-"))
    (tmp_path / "a.m3u8").write_text(playlist(["0.aac", "0.aac"]))
    (tmp_path / "page").write_text("<html>Please log in</html>")
    with serving_folder(tmp_path) as url:
        status, output, said = fetch(f"{url}/a.m3u8")
        refusals = [fetch(f"{url}/{name}") for name in ("0.aac", "page")]
    assert status == 0, said
    assert float(streams(saved(tmp_path, output), "audio")[0]["duration"]) == pytest.approx(6, abs=0.4)
    assert [status for status, *_ in refusals] == [1, 1]
    assert "bare audio" in refusals[0][2] and "a page of text" in refusals[1][2]


def test_a_playlist_past_the_limit_is_refused():
    with answering(lambda *_: "#EXTM3U\n" + "#" * (17 << 20)) as url:
        status, _, said = fetch(f"{url}/a.m3u8")
    assert status == 1 and "more than 16 MB" in said


@pytest.mark.parametrize("name", ["a.m3u8", "whole.ts"])
@pytest.mark.parametrize(("encoding", "compress"), [("gzip", gzip.compress), ("deflate", zlib.compress)])
def test_compressed_responses_arrive_whole_even_if_they_break_off(segments, name, encoding, compress):
    pages = {f"/{number}.ts": part for number, part in enumerate(segments)}
    pages |= {"/a.m3u8": numbered(range(6), True).encode(), "/whole.ts": b"".join(segments)}

    def answer(path, _, count):
        body = compress(pages[path])
        is_cut = count == 1 and path in ("/2.ts", "/whole.ts")
        return 200, {"Content-Encoding": encoding, "Content-Length": len(body)}, body[: -500 if is_cut else None]

    with answering(answer) as url:
        assert_relays(f"{url}/{name}", segments)


@pytest.mark.parametrize(
    ("page", "reason"),
    [
        (406, "406"),
        (451, "451"),
        ((302, {"Location": "/a"}, ""), "circle"),
        ((302, {"Location": "file:///etc/hostname"}, ""), "other than HTTP"),
        ('#EXTM3U\n#EXTINF:-1 tvg-id="a",One\nudp://@239.0.0.1:1\n#EXTINF:0,Two\n/2.ts\n', "list of channels"),
        ("#EXTM3U\n#EXTINF:10,One\n/one.m3u8\n", "list of channels"),
    ],
)
def test_a_refusal_or_a_channel_list_ends_the_run(page, reason):
    with answering(lambda *_: page) as url:
        status, output, said = fetch(f"{url}/a")
    assert (status, output) == (1, b"") and reason in said


def test_a_picture_that_mpeg_ts_cannot_carry_is_refused_or_another_variant_is_taken(tmp_path, segments):
    need_in_ffmpeg("encoder", "libvpx-vp9")
    vp9 = ["-c:v", "libvpx-vp9", "-deadline", "realtime", "-c:a", "aac", "-hls_segment_type", "fmp4"]
    ffmpeg(*film_inputs(), "-t", 1, *vp9, tmp_path / "vp9.m3u8")
    (tmp_path / "0.ts").write_bytes(segments[0])
    (tmp_path / "avc.m3u8").write_text(numbered([0], True))
    variants = [(9, "vp09.00.10.08", "vp9"), (1, "avc1.64001f", "avc")]
    lines = (f'#EXT-X-STREAM-INF:BANDWIDTH={rate},CODECS="{codec}"\n{name}.m3u8\n' for rate, codec, name in variants)
    (tmp_path / "both.m3u8").write_text("#EXTM3U\n" + "".join(lines))
    with serving_folder(tmp_path) as url:
        status, _, said = fetch(f"{url}/vp9.m3u8")
        assert status == 1 and "cannot carry its vp9 video" in said
        assert_relays(f"{url}/both.m3u8", segments[:1])
