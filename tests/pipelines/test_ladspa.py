"""The LADSPA library in the real FFmpeg, mpv and PipeWire."""

import contextlib
import json
import os
import socket
import subprocess

import numpy as np
import pytest
from scipy import signal

from media import (
    BUILT,
    PIPELINES,
    RATE,
    ffmpeg,
    level,
    need_in_ffmpeg,
    samples,
    tones,
    wait_until,
    write_samples,
)

LIBRARY = BUILT / "libstagehand_ladspa.so"


@pytest.fixture
def environment(tmp_path):
    """In which the library is installed."""
    (tmp_path / "stagehand.so").symlink_to(LIBRARY)
    return {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "LADSPA_PATH": str(tmp_path)}


def in_channels(x, channels):
    return np.stack([x[:, channel % 2] / (1 + channel // 2) for channel in range(channels)], axis=1)


@pytest.mark.parametrize(
    ("label", "properties", "controls"),
    [
        ("laughremove_stereo", [], ""),
        ("laughremove_51", ["attenuation=20"], "c1=20"),
        ("laughremove_mono", ["method=envelope"], "c0=2"),
        ("laughremove_mono", ["method=envelope", "fall-threshold=0", "min-duration=0"], "c0=2|c5=0|c6=0"),
        ("laughremove_71", ["low-latency=true"], "c10=1"),
        ("centercut_stereo", [], ""),
        ("centercut_51", ["mode=mix", "method=dialogue", "sides-gain=0.25"], "c0=3|c1=2|c3=0.25"),
        ("vocalcancel_mono", [], ""),
        ("vocalcancel_stereo", ["method=band"], "c0=1"),
        ("declick_stereo", [], ""),
        ("declick_51", [], ""),
        ("dialoguelevel_51", ["target=-20"], "c0=-20"),
        ("dehiss_stereo", ["reduction=8", "hum=off"], "c0=8|c2=3"),
    ],
)
def test_ffmpeg_gives_the_elements_samples(tmp_path, scenes, label, properties, controls):
    need_in_ffmpeg("filter", "ladspa")
    element, form = label.split("_")
    x = in_channels(sum(scenes[element])[: 5 * RATE + 77], {"mono": 1, "stereo": 2, "51": 6, "71": 8}[form])
    source = write_samples(tmp_path / "in.wav", x, rate=44_100)
    floats = "audioconvert ! audio/x-raw,format=F32LE"
    line = f"filesrc location=in.wav ! wavparse ! {floats} ! {element} {' '.join(properties)} ! wavenc"
    subprocess.run(
        ["gst-launch-1.0", "-q", *line.split(), "!", "filesink", "location=expected.wav"], cwd=tmp_path, check=True
    )
    graph = f"ladspa=file='{LIBRARY}':plugin={label}:latency=1" + f":controls={controls}" * bool(controls)
    y = np.frombuffer(ffmpeg("-i", source, "-af", graph, "-f", "f64le", "-")).reshape(-1, x.shape[1])
    expected = samples(tmp_path / "expected.wav")
    assert y.shape == expected.shape and np.abs(y - expected).max() < 1e-4 < np.abs(y - x).max()


def test_ffmpeg_pans_mono_into_six_channels(tmp_path):
    need_in_ffmpeg("filter", "ladspa")
    graph = f"ladspa=file='{LIBRARY}':plugin=surroundpan_51:controls=c0=110"
    y = np.frombuffer(ffmpeg("-f", "lavfi", "-i", "sine=d=1", "-af", graph, "-f", "f64le", "-")).reshape(-1, 6)
    assert [level(channel) > -30 for channel in y.T] == [False, False, False, False, True, False]


def mpv_words(source, recording, *options):
    quiet = ["--no-config", "--no-terminal", "--vo=null", f"--script={PIPELINES / 'mpv/stagehand.lua'}"]
    output = ["--ao=pcm", f"--ao-pcm-file={recording}", "--ao-pcm-waveheader=no", "--audio-format=float"]
    return ["timeout", "60", "mpv", *quiet, *output, "--audio-channels=auto", *options, source]


@contextlib.contextmanager
def controlled(words, folder, environment):
    """Gives the running player, and a function that sends it a command."""
    words = [*words, f"--input-ipc-server={folder / 'ipc'}"]
    with subprocess.Popen(words, env=environment) as player, socket.socket(socket.AF_UNIX) as connection:
        wait_until(lambda: connection.connect_ex(str(folder / "ipc")) == 0)
        replies = connection.makefile()

        def ask(*words):
            connection.sendall(json.dumps({"command": words}).encode() + b"\n")
            return next((reply for reply in map(json.loads, replies) if "error" in reply), {}).get("data")

        try:
            wait_until(lambda: ask("get_property", "audio-params") and ask("get_property", "seeking") is False)
            yield player, ask
        finally:
            player.terminate()


@pytest.mark.parametrize(("channels", "layout"), [(2, "stereo"), (4, "quad"), (6, "5.1(side)"), (8, "7.1")])
def test_mpv_keeps_the_channels_and_the_time_across_a_seek(tmp_path, environment, scenes, channels, layout):
    x, source, recording = in_channels(sum(scenes["laughremove"]), channels), tmp_path / "in.mka", tmp_path / "out.raw"
    relabel = f"channelmap=channel_layout={layout}"
    # Matroska's timestamps are milliseconds, so only packets of whole ones seek to the sample.
    codec = ["-c:a", "wavpack", "-frame_size", RATE // 4]
    ffmpeg("-i", write_samples(tmp_path / "in.wav", x[: 9 * RATE]), "-af", relabel, *codec, source)
    words = mpv_words(source, recording, "--pause", "--end=8.00002")

    with controlled(words, tmp_path, environment) as (player, ask):
        ask("keypress", "Alt+l")
        wait_until(lambda: ask("get_property", "af"))
        ask("seek", 1, "absolute+exact")
        wait_until(lambda: ask("get_property", "seeking") is False)
        ask("set_property", "pause", False)
        assert player.wait() == 0

    # mpv cuts the audio by its timestamps, so a wrong one would move it.
    y, x = np.fromfile(recording, "<f4").reshape(-1, channels)[-6 * RATE :], x[2 * RATE : 8 * RATE]
    talk, laugh = slice(0, RATE // 2), slice(2 * RATE, 3 * RATE)
    assert np.abs(y[talk] - x[talk]).max() < 1e-5
    assert level(y[laugh, :2]) < level(x[laugh, :2]) - 12


def test_mpv_starts_with_the_filters_that_are_asked_for(tmp_path, environment, scenes):
    source = write_samples(tmp_path / "in.wav", sum(scenes["vocalcancel"]))
    words = mpv_words(source, tmp_path / "out.raw", "--script-opts=stagehand-on=vocalcancel+declick")
    subprocess.run(words, env=environment, check=True)
    y, (backing, vocal) = np.fromfile(tmp_path / "out.raw", "<f4").reshape(-1, 2), scenes["vocalcancel"]
    assert y.shape == backing.shape and level(y - backing) < level(vocal) - 5


@pytest.mark.parametrize("choice", ["--aid=2", "--alang=fra"])
def test_mpv_starts_in_the_chosen_tracks_layout(tmp_path, environment, choice):
    stereo, surround = tones(tmp_path / "stereo.wav"), tones(tmp_path / "surround.wav", layout="5.1")
    source = tmp_path / "in.mkv"
    ffmpeg("-i", stereo, "-i", surround, "-map", 0, "-map", 1, "-metadata:s:1", "language=fra", "-c:a", "flac", source)
    words = mpv_words(source, tmp_path / "out.raw", choice, "--script-opts=stagehand-on=laughremove")
    subprocess.run(words, env=environment, check=True)
    assert level(np.fromfile(tmp_path / "out.raw", "<f4").reshape(-1, 6) - samples(source, 1)) < -100


@pytest.mark.parametrize(("seconds", "library"), [(0.125, "stagehand"), (2, "missing")])
def test_mpv_plays_unfiltered_what_it_cannot_filter(tmp_path, environment, seconds, library):
    source = tones(tmp_path / "in.wav", seconds=seconds)
    options = [f"--script-opts=stagehand-on=vocalcancel,stagehand-library={library}", "--terminal"]
    done = subprocess.run(mpv_words(source, tmp_path / "out.raw", *options), env=environment, capture_output=True)
    assert np.array_equal(np.fromfile(tmp_path / "out.raw", "<f4").reshape(-1, 2), samples(source))
    assert (b"was not found" in done.stdout + done.stderr) == (library == "missing")


@pytest.mark.parametrize("layout", ["7.1(wide)", "7.1(wide-side)", "6.1(back)", "4.0", "octagonal"])
def test_mpv_keeps_every_channel_of_a_rare_layout(tmp_path, environment, layout):
    source = tmp_path / "in.wav"
    ffmpeg("-f", "lavfi", "-i", f"aevalsrc='0.1*sin(2*PI*(300+100*ch)*t)':d=1:c={layout}", source)
    subprocess.run(mpv_words(source, tmp_path / "out.raw", "--script-opts=stagehand-on=declick"), env=environment)
    x = samples(source)
    assert level(np.fromfile(tmp_path / "out.raw", "<f4").reshape(x.shape) - x) < -80


def test_mpv_decodes_while_a_filter_is_on_and_then_passes_through_again(tmp_path, environment):
    source = tones(tmp_path / "in.mka", "-c:a", "ac3", seconds=50)
    words = mpv_words(source, tmp_path / "out.raw", "--audio-spdif=ac3", "--ao=null")
    words.remove("--audio-format=float")
    with controlled(words, tmp_path, environment) as (_, ask):
        for is_passed_through in (True, False, True):
            expected = (is_passed_through, not is_passed_through)
            wait_until(
                lambda expected=expected: (
                    (form := ask("get_property", "audio-out-params/format"))
                    and (form.startswith("spdif"), bool(ask("get_property", "af"))) == expected
                )
            )
            ask("keypress", "Alt+k")


def test_mpv_knows_which_filters_watch_later_has_brought_back(tmp_path, environment):
    options = ["--pause", f"--watch-later-directory={tmp_path / 'later'}", "--config=yes", f"--config-dir={tmp_path}"]
    words = mpv_words(tones(tmp_path / "in.wav", seconds=5), tmp_path / "out.raw", *options)
    with controlled(words, tmp_path, environment) as (player, ask):
        ask("keypress", "Alt+k")
        wait_until(lambda: ask("get_property", "af"))
        ask("quit-watch-later")
        player.wait()
    with controlled(words, tmp_path, environment) as (_, ask):
        ask("keypress", "Alt+c")
        wait_until(lambda: "declick" in str(ask("get_property", "af")))
        assert "vocalcancel" in str(ask("get_property", "af"))


def test_sox_runs_a_plugin_with_its_defaults(tmp_path, environment):
    words = ["sox", tones(tmp_path / "in.wav"), tmp_path / "out.wav", "ladspa", "stagehand.so", "declick_stereo"]
    subprocess.run(words, env=environment, check=True)
    assert level(samples(tmp_path / "out.wav")) == pytest.approx(level(samples(tmp_path / "in.wav")), abs=1)


def test_mpv_joins_gapless_tracks_without_a_click(tmp_path, environment):
    times = np.arange(2 * RATE)[:, None] / RATE
    album = sum(0.1 * np.sin(2 * np.pi * hertz * times) for hertz in (131, 196, 330)) * np.ones(2)
    first, second = (write_samples(tmp_path / f"{n}.wav", part) for n, part in enumerate(np.split(album, [RATE + 37])))
    words = mpv_words(first, tmp_path / "out.raw", "--script-opts=stagehand-on=dialogue", "--gapless-audio=yes")
    subprocess.run([*words, second], env=environment, check=True)
    y = np.fromfile(tmp_path / "out.raw", "<f4").reshape(-1, 2)
    assert y.shape == album.shape and level(y) < level(album) - 1
    assert np.abs(np.diff(y, 2, axis=0)).max() < 2 * np.abs(np.diff(album, 2, axis=0)).max()


DAEMON = """
context.properties = { core.daemon = true, core.name = private, support.dbus = false, default.clock.quantum = 2048 }
context.spa-libs = { audio.convert.* = audioconvert/libspa-audioconvert, support.* = support/libspa-support }
context.objects = [
    { factory = spa-node-factory, args = { factory.name = support.node.driver, priority.driver = 1 } }
]
"""
MODULES = "protocol-native metadata spa-node-factory client-node access adapter link-factory"


def through_device(tmp_path, environment, name, x, quantum=2048):
    """Records the device's left output, and beside it its left input."""
    source, recording = write_samples(tmp_path / "in.wav", x), tmp_path / "out.wav"
    daemon = DAEMON.replace("2048", str(quantum))
    modules = " ".join(f"{{ name = libpipewire-module-{name} }}" for name in MODULES.split())
    (tmp_path / "private.conf").write_text(f"{daemon}context.modules = [ {modules} ]\n")
    (tmp_path / "private.conf.d").mkdir()
    (tmp_path / f"private.conf.d/{name}.conf").write_text((PIPELINES / f"pipewire/{name}.conf").read_text())
    environment |= {"XDG_RUNTIME_DIR": str(tmp_path), "PIPEWIRE_REMOTE": "private"}
    started = []

    def start(*words):
        started.append(subprocess.Popen(["timeout", "60", *map(str, words)], env=environment))

    def ask(*words):
        return subprocess.run(words, env=environment, capture_output=True, text=True, timeout=30).stdout

    def ports(node, direction):
        """Makes them, as a session manager would."""
        wait_until(lambda: f'node.name = "{node}"' in ask("pw-cli", "ls", "Node"))
        count = 2 if node == "pw-record" else x.shape[1]
        speakers = " ".join(["FL", "FR", "FC", "LFE", "RL", "RR"][:count])
        layout = f"channels = {count}, position = [ {speakers} ]"
        audio = f"mediaType = audio, mediaSubtype = raw, format = F32P, rate = 48000, {layout}"
        node_id = ask("pw-cli", "ls", "Node").split(f'node.name = "{node}"')[0].split("\tid ")[-1].split(",")[0]
        ask(
            "pw-cli",
            "set-param",
            node_id,
            "PortConfig",
            f"{{ direction = {direction}, mode = dsp, format = {{ {audio} }} }}",
        )
        wait_until(lambda: ask("pw-link", f"--{direction.lower()}").count(f"{node}:") == count)
        return [port for port in ask("pw-link", f"--{direction.lower()}").split() if port.startswith(f"{node}:")]

    try:
        start("env", f"PIPEWIRE_CONFIG_DIR={tmp_path}", "pipewire", "-c", "private.conf")
        wait_until((tmp_path / "private").exists)
        start("pw-record", "--target=0", "--format=f32", "--rate=48000", "--channels=2", recording)
        start("pw-play", "--target=0", source)
        recorder = ports("pw-record", "Input")
        ask("pw-link", ports(f"stagehand.{name}.output", "Output")[0], recorder[0])
        device = ports(f"stagehand.{name}", "Input")
        player = ports("pw-play", "Output")
        for pair in [*zip(player, device, strict=True), (player[0], recorder[1])]:
            ask("pw-link", *pair)
        assert started[-1].wait() == 0
    finally:
        for process in reversed(started):
            process.terminate()
            process.wait()
    return samples(recording).T


def delay_of(output, given):
    """In frames."""
    return int(signal.correlate(output, given).argmax()) - len(given) + 1


def test_pipewire_has_a_device_without_laughs(tmp_path, environment, scenes):
    x = np.pad(sum(scenes["laughremove"])[2 * RATE : 6 * RATE], ((RATE, 0), (0, 0)))
    output, given = through_device(tmp_path, environment, "no-laughs", x)
    assert 0 < delay_of(output, given) <= 0.09 * RATE
    # A busy machine may drop a block, so only the levels are compared.
    y = output[np.flatnonzero(np.abs(output) > 0.01)[0] :]
    assert level(y[: RATE // 2]) == pytest.approx(level(x[RATE:][: RATE // 2]), abs=3)
    assert level(y[2 * RATE : 3 * RATE]) < level(x[3 * RATE : 4 * RATE]) - 12


def test_pipewire_has_a_device_that_lowers_all_but_the_dialogue(tmp_path, environment, scenes):
    music = np.pad(scenes["vocalcancel"][0][: 3 * RATE], ((RATE, 0), (0, 0)))
    output, given = through_device(tmp_path, environment, "clear-dialogue", music)
    assert 0 < delay_of(output, given) <= 0.09 * RATE
    assert level(output) == pytest.approx(level(given) - 8, abs=2)


@pytest.mark.parametrize(
    ("name", "gain"), [("night-mode", -8), ("night-mode-51", -8), ("clear-dialogue-51", -8), ("no-laughs-51", 0)]
)
def test_pipewire_has_a_night_mode_and_surround_devices(tmp_path, environment, scenes, name, gain):
    music = np.pad(0.2 * scenes["vocalcancel"][0][: 2 * RATE], ((RATE, 0), (0, 0)))
    output, given = through_device(tmp_path, environment, name, np.tile(music, 3 if name.endswith("51") else 1))
    assert 0 < delay_of(output, given) <= 0.09 * RATE
    assert level(output) == pytest.approx(level(given) + gain, abs=2)
