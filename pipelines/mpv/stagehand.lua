-- Stagehand's filters on keys in mpv. Link this file into ~/.config/mpv/scripts/.
--
-- To start with some on: mpv --script-opts=stagehand-on=laughremove+skip
-- To change a key, in input.conf: L script-binding stagehand/laughremove

local utils = require("mp.utils")

local options = { on = "", library = "stagehand", command = "stagehand" }
require("mp.options").read_options(options, "stagehand")

-- In the order in which they run. A control is named by its place among the element's properties.
local FILTERS = {
    { name = "declick", key = "Alt+c", title = "Click repair", element = "declick" },
    { name = "dehiss", key = "Alt+h", title = "Hiss removal", element = "dehiss" },
    { name = "laughremove", key = "Alt+l", title = "Laugh removal", element = "laughremove" },
    { name = "vocalcancel", key = "Alt+k", title = "Karaoke", element = "vocalcancel" },
    -- mode=mix method=dialogue sides-gain=0.4
    { name = "dialogue", key = "Alt+d", title = "Dialogue boost", element = "centercut", controls = "c0=3|c1=2|c3=0.4" },
    { name = "night", key = "Alt+n", title = "Night mode", element = "dialoguelevel" },
}
local LABEL = "stagehand"
local MISSING = "Stagehand's LADSPA library was not found, so the sound is unfiltered"
-- FFmpeg gives no output at all for audio that is shorter than a plugin's latency.
local SHORTEST_SECONDS = 0.5

local FORMS = { mono = "mono", stereo = "stereo", ["5.1"] = "51", ["5.1(side)"] = "51", ["7.1"] = "71" }
-- Other layouts go through the plugin for 7.1. These are their channels' places in it.
local PLACES = {
    ["2.1"] = { 0, 1, 3 },
    ["3.0"] = { 0, 1, 2 },
    ["3.0(back)"] = { 0, 1, 4 },
    ["3.1"] = { 0, 1, 2, 3 },
    ["4.0"] = { 0, 1, 2, 4 },
    ["quad"] = { 0, 1, 4, 5 },
    ["quad(side)"] = { 0, 1, 6, 7 },
    ["4.1"] = { 0, 1, 2, 3, 4 },
    ["5.0"] = { 0, 1, 2, 4, 5 },
    ["5.0(side)"] = { 0, 1, 2, 6, 7 },
    ["6.0"] = { 0, 1, 2, 4, 6, 7 },
    ["6.1"] = { 0, 1, 2, 3, 4, 6, 7 },
    ["6.1(back)"] = { 0, 1, 2, 3, 4, 5, 6 },
    ["7.0"] = { 0, 1, 2, 4, 5, 6, 7 },
    ["7.1(wide)"] = { 0, 1, 2, 3, 4, 5, 6, 7 },
    ["7.1(wide-side)"] = { 0, 1, 2, 3, 4, 5, 6, 7 },
}

-- Looks where FFmpeg does. mpv plays no sound at all if a filter fails when a file starts.
local function has_library()
    if options.library:match("^[/.]") then
        return utils.file_info(options.library) ~= nil
    end
    local home = os.getenv("HOME") or ""
    local folders = { home .. "/.ladspa", home .. "/.ladspa/lib", "/usr/local/lib/ladspa", "/usr/lib/ladspa" }
    for folder in (os.getenv("LADSPA_PATH") or ""):gmatch("[^:]+") do
        table.insert(folders, folder)
    end
    for _, folder in ipairs(folders) do
        if utils.file_info(folder .. "/" .. options.library .. ".so") then
            return true
        end
    end
    return false
end

local function graph_for(layout)
    local places = PLACES[layout]
    -- FFmpeg runs a mono plugin on each channel of an unknown layout, so nothing is ever downmixed.
    local form = FORMS[layout] or (places and "71") or "mono"
    local steps = {}
    for _, filter in ipairs(FILTERS) do
        if filter.is_on then
            local controls = filter.controls and ":controls=" .. filter.controls or ""
            -- With latency=1, FFmpeg takes the delay off again, after a seek too.
            local plugin = filter.element .. "_" .. form
            table.insert(steps, ("ladspa=file='%s':plugin=%s%s:latency=1"):format(options.library, plugin, controls))
        end
    end
    if #steps == 0 then
        return nil
    end

    if places then
        local widen = "pan=7.1"
        for number, place in ipairs(places) do
            widen = widen .. ("|c%d=c%d"):format(place, number - 1)
        end
        -- Given eight channels, pan would mix them by their names.
        table.insert(steps, 1, #places == 8 and "channelmap=map=0|1|2|3|4|5|6|7:channel_layout=7.1" or widen)
        table.insert(steps, ("channelmap=map=%s:channel_layout=%s"):format(table.concat(places, "|"), layout))
    elseif form == "51" or form == "71" then
        -- LADSPA's channels have no names, and mpv turns off a filter that leaves them so.
        table.insert(steps, "channelmap=channel_layout=" .. layout)
    end
    return table.concat(steps, ",")
end

local applied = { graph = nil, layout = nil }

-- The user's audio-spdif, while it is set aside.
local passthrough = nil

-- No filter can run on audio that goes to the receiver undecoded, so passthrough is off while one is on.
local function follow_passthrough()
    local is_any_on = false
    for _, filter in ipairs(FILTERS) do
        is_any_on = is_any_on or filter.is_on
    end
    local codecs = mp.get_property("audio-spdif", "")
    if is_any_on and codecs ~= "" and has_library() then
        passthrough, codecs = codecs, ""
    elseif passthrough and not is_any_on then
        passthrough, codecs = nil, passthrough
    else
        return
    end
    mp.set_property("audio-spdif", codecs)
    -- The option is read when a decoder starts.
    local track = mp.get_property_number("current-tracks/audio/id")
    if track and mp.get_property("audio-params/format") then
        mp.set_property("aid", "no")
        mp.set_property_number("aid", track)
    end
end

-- After quit-watch-later, mpv brings our filter back by itself, and the keys have to know what is on.
local function adopt_resumed_filters()
    local graph = nil
    for _, other in ipairs(mp.get_property_native("af")) do
        if other.label == LABEL then
            graph = other.params.graph
        end
    end
    if graph ~= applied.graph then
        for _, filter in ipairs(FILTERS) do
            filter.is_on = (graph or ""):find("plugin=" .. filter.element .. "_", 1, true) ~= nil
        end
        applied = { graph = graph, layout = nil }
    end
end

-- Returns false if the filters cannot run.
local function apply(layout)
    if not layout then
        return true
    end
    -- The two names of 5.1 are the same speakers, and a change of name would open the output anew.
    if FORMS[layout] and FORMS[layout] == FORMS[applied.layout] then
        layout = applied.layout
    end
    local is_long_enough = mp.get_property_number("duration", 0) == 0
        or mp.get_property_number("duration") >= SHORTEST_SECONDS
        or not mp.get_property_bool("seekable")
    local graph = is_long_enough and graph_for(layout) or nil
    if graph and not has_library() then
        return false
    end
    if graph == applied.graph then
        return true
    end

    local filters = {}
    for _, other in ipairs(mp.get_property_native("af")) do
        if other.label ~= LABEL then
            table.insert(filters, other)
        end
    end
    if graph then
        table.insert(filters, 1, { name = "lavfi", label = LABEL, params = { graph = graph } })
    end
    applied = { graph = graph, layout = layout }
    return mp.set_property_native("af", filters) or false
end

local function apply_or_give_up(layout)
    follow_passthrough()
    if apply(layout) then
        return true
    end
    for _, filter in ipairs(FILTERS) do
        filter.is_on = false
    end
    apply(layout)
    mp.msg.warn(MISSING)
    mp.osd_message(MISSING, 4)
    return false
end

-- The one that mpv is about to choose: by --aid, or else by --alang, an external file, the default flag, and order.
local function chosen_track()
    local id = mp.get_property_number("options/aid")
    local languages = mp.get_property_native("options/alang", {})
    local best, best_rank = nil, -1
    for _, track in ipairs(mp.get_property_native("track-list")) do
        if track.type == "audio" then
            if track.id == id then
                return track
            end
            local rank = (track.external and 2 or 0) + (track.default and 1 or 0)
            for place, language in ipairs(languages) do
                if (track.lang or ""):lower() == language:lower() then
                    rank = rank + 4 * (#languages + 1 - place)
                    break
                end
            end
            if rank > best_rank then
                best, best_rank = track, rank
            end
        end
    end
    return best
end

-- A container often gives only the number of channels.
local function layout_of(track)
    local named = track["demux-channels"]
    if named and not named:match("^unknown") then
        return named
    end
    local has_sides = ({ ac3 = true, eac3 = true, dts = true, truehd = true, flac = true })[track.codec]
    local usual = { [1] = "mono", [2] = "stereo", [6] = has_sides and "5.1(side)" or "5.1", [8] = "7.1" }
    return usual[track["demux-channel-count"]] or "unknown"
end

for _, filter in ipairs(FILTERS) do
    filter.is_on = options.on:find(filter.name, 1, true) ~= nil
    mp.add_key_binding(filter.key, filter.name, function()
        filter.is_on = not filter.is_on
        local position = applied.graph and mp.get_property_bool("seekable") and mp.get_property("time-pos")
        if apply_or_give_up(mp.get_property("audio-params/channels")) then
            mp.osd_message(filter.title .. (filter.is_on and ": on" or ": off"))
        end
        -- The old filters are gone, and with them the quarter of a second that they had taken in.
        if position then
            mp.commandv("no-osd", "seek", position, "absolute+exact")
        end
    end)
end
mp.observe_property("audio-params/channels", "string", function(_, layout)
    apply_or_give_up(layout)
end)

-- The channels are known only once some audio is on its way, so a file starts with what its container says.
mp.add_hook("on_preloaded", 50, function()
    adopt_resumed_filters()
    local track = chosen_track()
    if track then
        apply_or_give_up(layout_of(track))
    end
end)

local function local_path()
    local path = mp.get_property("path")
    return path and not path:match("^%a[%w+.-]*://") and path or nil
end

local function without_extension(path)
    return (path:gsub("%.[^./]*$", ""))
end

local TRACK_TITLES = {
    ["No laughs"] = true, Karaoke = true, Declicked = true, Surround = true, Remixed = true, ["Less noise"] = true,
    ["Night mode"] = true,
}

-- A sidecar is STEM.TITLE.mka or STEM.TITLE.LANGUAGE.mka. Its title may join several, with + or a comma.
local function is_sidecar_of(stem, name)
    local rest = name:sub(1, #stem + 1) == stem .. "." and name:sub(#stem + 2) or ""
    local title = rest:match("^([^.]+)%.mka$") or rest:match("^([^.]+)%.%a%a%a?%.mka$")
    for word in (title or "none"):gsub("_", " "):gmatch("%a[^+,]*") do
        if not TRACK_TITLES[word] then
            return false
        end
    end
    return title:match("%a") ~= nil
end

-- mpv's own audio-file-auto=fuzzy would also load Episode 10's sidecar for Episode 1.
mp.add_hook("on_load", 50, function()
    local path = local_path()
    if not path then
        return
    end
    local folder, stem = utils.split_path(without_extension(path))
    local names = utils.readdir(folder, "files") or {}
    table.sort(names)
    local files = mp.get_property_native("options/audio-files", {})
    local count = #files
    for _, name in ipairs(names) do
        if is_sidecar_of(stem, name) then
            table.insert(files, utils.join_path(folder, name))
        end
    end
    if #files > count then
        mp.set_property_native("file-local-options/audio-files", files)
    end
end)

-- Skipping the pauses that laughs leave. They come from NAME.edl beside the file, or else from a scan.
local BEAT_SECONDS = 0.3
-- A seek may land a little short of its target, which must not start another.
local SEEK_SLACK = 0.1
local skipping = { is_on = options.on:find("skip", 1, true) ~= nil, cuts = nil, scan = nil, has_muted = false }

-- Kodi takes seconds, [HH:]MM:SS.sss, or # and a frame number.
local function seconds_of(field)
    local frame, rate = tonumber(field:match("^#(%d+)") or ""), mp.get_property_number("container-fps")
    if frame then
        return rate and frame / rate
    end
    local seconds = 0
    for part in (field:gsub(",", ".") .. ":"):gmatch("(.-):") do
        if not tonumber(part) then
            return nil
        end
        seconds = 60 * seconds + tonumber(part)
    end
    return seconds
end

-- Action 0 is a cut, 1 mutes and 3 is a commercial break. Any other line marks a scene, or is a comment.
local function read_cuts(path)
    local file = io.open(without_extension(path) .. ".edl", "rb")
    local text = file and file:read("*a")
    if file then
        file:close()
    end
    if not text then
        return nil
    end
    local cuts = {}
    for line in text:gsub("^\239\187\191", ""):gmatch("[^\r\n]+") do
        local start, finish, action = line:match("^%s*(%S+)%s+(%S+)%s+(%d+)")
        start, finish, action = start and seconds_of(start), finish and seconds_of(finish), tonumber(action or "")
        if start and finish and (action == 0 or action == 1 or action == 3) then
            table.insert(cuts, { start = start, finish = finish, mutes = action == 1 })
        end
    end
    return cuts
end

local function scan_for_cuts(path)
    local arguments = { options.command, "scan", "--quiet", "--json", "laughremove", "--", path }
    local scan = { name = "subprocess", args = arguments, capture_stdout = true, capture_stderr = true }
    skipping.scan = mp.command_native_async(scan, function(_, result)
        if result and result.killed_by_us then
            return
        end
        local reports = result and result.status == 0 and utils.parse_json(result.stdout)
        if not (reports and reports[1]) then
            mp.msg.warn("The file could not be scanned for pauses")
            return mp.osd_message("The file could not be scanned for pauses", 4)
        end
        skipping.cuts = {}
        for _, pause in ipairs(reports[1].pauses.times) do
            table.insert(skipping.cuts, { start = pause[1] + BEAT_SECONDS, finish = pause[2] - BEAT_SECONDS })
        end
    end)
end

local function find_cuts()
    local path = local_path()
    if not skipping.is_on or not path or skipping.cuts or skipping.scan then
        return
    end
    skipping.cuts = read_cuts(path)
    if not skipping.cuts then
        scan_for_cuts(path)
    end
end

mp.add_key_binding("Alt+p", "skip", function()
    skipping.is_on = not skipping.is_on
    find_cuts()
    mp.osd_message("Skipping pauses" .. (skipping.is_on and ": on" or ": off"))
end)
-- mpv ends a scan when its file ends.
mp.register_event("start-file", function()
    skipping.cuts = nil
    skipping.scan = nil
end)
-- The frame rate is known by then.
mp.register_event("playback-restart", find_cuts)
mp.observe_property("time-pos", "number", function(_, time)
    local should_mute = false
    for _, cut in ipairs(time and skipping.is_on and skipping.cuts or {}) do
        if cut.mutes then
            should_mute = should_mute or time >= cut.start and time < cut.finish
        elseif time >= cut.start and time < cut.finish - SEEK_SLACK and not mp.get_property_bool("seeking") then
            return mp.commandv("no-osd", "seek", tostring(cut.finish), "absolute+exact")
        end
    end
    -- The viewer's own mute is left alone.
    if should_mute ~= skipping.has_muted and (skipping.has_muted or not mp.get_property_bool("mute")) then
        skipping.has_muted = should_mute
        mp.set_property_bool("mute", should_mute)
    end
end)
