"""The filters inside playbin and playbin3, beside video."""

import os
import random
import subprocess
import threading
import time

import gi
import numpy as np
import pytest

from media import FLASHES, command, ffmpeg, film, tones

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

Gst.init([])

FILTERS = ["laughremove", "centercut", "vocalcancel", "declick", "dehiss", "laughremove ! declick"]
SECONDS = 4
WAIT = 30 * Gst.SECOND
EXACT = Gst.SeekFlags.FLUSH | Gst.SeekFlags.ACCURATE


@pytest.fixture(scope="module")
def films(tmp_path_factory):
    """In the stereo one, the left channel of second n holds a beep of n + 1 kHz."""
    folder = tmp_path_factory.mktemp("films")
    beeps = "aevalsrc='0.3*sin(2*PI*1000*(floor(t)+1)*t)*between(mod(t,1),0.4,0.5)|0':s=48000:n=960"
    inputs = ["-f", "lavfi", "-i", FLASHES, "-f", "lavfi", "-i", beeps, "-t", SECONDS]
    ffmpeg(*inputs, "-c:v", "mjpeg", "-c:a", "pcm_s16le", folder / "stereo.mkv")
    film(folder / "surround.mkv", "-ar", 32_000, "-c:a", "flac", layout="5.1", seconds=2)
    return folder


class Player:
    """Records each audio buffer as (stream time, rate, samples), and the stream time of each flash."""

    def __init__(self, kind, filters, path):
        self.audio, self.flashes = [], []
        self.playbin = Gst.ElementFactory.make(kind)
        self.filters = Gst.parse_bin_from_description(filters, True)
        self.playbin.set_property("audio-filter", self.filters)
        self.playbin.set_property("uri", path.as_uri())
        for name, caps, callback in [("audio", "F32LE", self.on_audio), ("video", "GRAY8", self.on_video)]:
            description = f"capsfilter caps={name}/x-raw,format={caps} ! fakesink name=sink signal-handoffs=true"
            sink = Gst.parse_bin_from_description(description, True)
            sink.get_by_name("sink").connect("handoff", callback)
            self.playbin.set_property(f"{name}-sink", sink)
        if "!" in filters:
            queue = "queue max-size-buffers=0 max-size-bytes=0 max-size-time=3000000000"
            self.playbin.set_property("video-filter", Gst.parse_launch(queue))

    @staticmethod
    def stream_time(pad, buffer):
        segment = pad.get_sticky_event(Gst.EventType.SEGMENT, 0).parse_segment()
        return (buffer.pts - segment.start + segment.time) / Gst.SECOND

    def on_audio(self, _sink, buffer, pad):
        caps = pad.get_current_caps().get_structure(0)
        x = np.frombuffer(buffer.extract_dup(0, buffer.get_size()), "<f4").reshape(-1, caps.get_value("channels"))
        self.audio.append((self.stream_time(pad, buffer), caps.get_value("rate"), x))

    def on_video(self, _sink, buffer, pad):
        if buffer.extract_dup(0, 1)[0] > 128:
            self.flashes.append(self.stream_time(pad, buffer))

    def start(self):
        """Whether audio reaches the filter."""
        self.playbin.set_state(Gst.State.PAUSED)
        deadline = time.monotonic() + 3
        while not (reached := self.filters.get_static_pad("sink").has_current_caps()) and time.monotonic() < deadline:
            time.sleep(0.01)
        return reached

    def wait_for(self, state):
        assert self.playbin.get_state(WAIT)[:2] == (Gst.StateChangeReturn.SUCCESS, state)

    def pause(self):
        self.playbin.set_state(Gst.State.PAUSED)
        self.wait_for(Gst.State.PAUSED)

    def seek(self, start, stop=SECONDS, rate=1.0, flags=EXACT):
        kind = Gst.SeekType.SET
        assert self.playbin.seek(
            rate, Gst.Format.TIME, flags, kind, round(start * Gst.SECOND), kind, round(stop * Gst.SECOND)
        )

    def play_until(self, kind=Gst.MessageType.EOS):
        self.playbin.set_state(Gst.State.PLAYING)
        message = self.playbin.get_bus().timed_pop_filtered(WAIT, kind | Gst.MessageType.ERROR)
        assert message and message.type == kind, message and message.parse_error()

    def seconds(self):
        return sum(len(x) / rate for _, rate, x in self.audio)

    def beeps(self):
        """When each starts, and its kilohertz."""
        times = np.concatenate([start + np.arange(len(x)) / rate for start, rate, x in self.audio])
        left = np.concatenate([x[:, 0] for *_, x in self.audio])
        order = np.argsort(times, kind="stable")
        times, left = times[order], left[order]
        # A spectral filter may leave a faint echo just before a beep.
        loud = np.flatnonzero(np.abs(left) > 0.05)
        starts = loud[np.diff(loud, prepend=-10_000) > 5_000]
        return [(times[at], round(np.abs(np.fft.rfft(left[at : at + 480])).argmax() / 10)) for at in starts]

    def assert_beeps_on_flashes(self, expected):
        assert [pitch for _, pitch in self.beeps()] == expected
        assert [start for start, _ in self.beeps()] == pytest.approx(sorted(self.flashes), abs=0.001)


def keep_real_time(playbin, wanted):
    for kind in ("audio", "video"):
        playbin.get_property(f"{kind}-sink").get_by_name("sink").set_property("sync", wanted)


@pytest.fixture(params=[(kind, filters) for kind in ("playbin", "playbin3") for filters in FILTERS], ids=" ".join)
def open_player(request, films):
    made = []

    def start(prepare=lambda playbin: None):
        # playbin3 1.22.0 sometimes stalls before any audio reaches a filter, also with none. Only that is retried.
        for _ in range(10):
            made.append(Player(*request.param, films / "stereo.mkv"))
            prepare(made[-1].playbin)
            if made[-1].start():
                break
        made[-1].pause()
        return made[-1]

    yield start
    for each in made:
        each.playbin.set_state(Gst.State.NULL)


@pytest.fixture
def player(open_player):
    return open_player()


def test_a_film_plays_whole_and_in_sync(player):
    player.play_until()
    player.assert_beeps_on_flashes([1, 2, 3, 4])
    assert player.seconds() == pytest.approx(SECONDS, abs=1e-6)


@pytest.mark.parametrize("rate", [1.0, 2.0, -1.0])
def test_a_seek_leaves_no_stale_audio(player, rate):
    # The first seek leaves a beep inside the filter.
    player.seek(0.3)
    player.pause()
    player.seek(2, rate=rate)
    player.play_until()
    player.assert_beeps_on_flashes([3, 4])
    assert player.seconds() == pytest.approx(2, abs=0.021)


def test_a_segment_loops_without_losing_its_tail(player):
    for flags in (EXACT, Gst.SeekFlags.ACCURATE, Gst.SeekFlags.ACCURATE):
        player.seek(1, 1.6, flags=flags | Gst.SeekFlags.SEGMENT)
        player.play_until(Gst.MessageType.SEGMENT_DONE)
        # The demuxer can be done before the sinks have prerolled. A seek without a flush may then wait for room in the
        # queues while it holds the state lock, which playing needs. That deadlocks with no filter too.
        player.wait_for(Gst.State.PLAYING)
    player.seek(3, flags=Gst.SeekFlags.ACCURATE)
    player.play_until()
    assert player.seconds() == pytest.approx(3 * 0.6 + 1, abs=0.001)


def test_a_gapless_change_to_surround_loses_nothing(open_player, films):
    def queue_next(playbin):
        # Faster than real time, playbin loses the next track now and then, even with no filter.
        keep_real_time(playbin, True)
        following = [(films / "surround.mkv").as_uri()]
        playbin.connect("about-to-finish", lambda _: following and playbin.set_property("uri", following.pop()))
        if playbin.get_factory().get_name() == "playbin":
            # In 1.22.0 it stalls between two videos even with no filter, so it plays their sound alone.
            Gst.util_set_object_arg(playbin, "flags", "audio")

    player = open_player(queue_next)
    player.play_until()
    frames = {}
    for _, rate, x in player.audio:
        frames[rate, x.shape[1]] = frames.get((rate, x.shape[1]), 0) + len(x)
    assert frames == {(48_000, 2): SECONDS * 48_000, (32_000, 6): 2 * 32_000}


def test_another_thread_may_pause_and_change_properties(player):
    def meddle():
        choose = random.Random(1).choice
        while not done.is_set():
            element = choose(player.filters.children)
            name = choose(
                [name for name in ("bypass", "sensitivity", "level", "low-frequency") if element.find_property(name)]
            )
            element.set_property(name, choose([0, 1]))
            time.sleep(0)

    done, thread = threading.Event(), threading.Thread(target=meddle)
    thread.start()
    try:
        # playbin3 1.22.0 can fail to pause once it has read the file's end, even with no filter.
        keep_real_time(player.playbin, True)
        for _ in range(3):
            player.playbin.set_state(Gst.State.PLAYING)
            player.pause()
        keep_real_time(player.playbin, False)
        player.play_until()
    finally:
        done.set()
        thread.join()
    assert player.seconds() == pytest.approx(SECONDS, abs=1e-6)


def test_the_line_for_gst_play_works(films, tmp_path):
    sink = "audioconvert ! centercut ! audioconvert ! audio/x-raw,format=S16LE ! filesink location=out.raw"
    arguments = [
        "gst-play-1.0",
        "--no-interactive",
        "--videosink",
        "fakesink",
        "--audiosink",
        sink,
        films / "surround.mkv",
    ]
    subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True, timeout=60)
    assert (tmp_path / "out.raw").stat().st_size == 2 * 32_000 * 6 * 2


def test_play_says_so_when_there_is_no_sound_device(tmp_path):
    kind = Gst.ELEMENT_FACTORY_TYPE_SINK | Gst.ELEMENT_FACTORY_TYPE_MEDIA_AUDIO
    sinks = Gst.ElementFactory.list_get_elements(kind, Gst.Rank.MARGINAL)
    unranked = {"GST_PLUGIN_FEATURE_RANK": ",".join(f"{sink.get_name()}:NONE" for sink in sinks)}
    done = command("play", "declick", tones(tmp_path / "a.wav", seconds=0.5), env=os.environ | unranked)
    assert "warning from audiosink" in done.stderr, done.stderr
