-- Stagehand's filters on keys in mpv. Link this file into ~/.config/mpv/scripts/.
--
-- To start with some on: mpv --script-opts=stagehand-on=laughremove+declick
-- To change a key, in input.conf: L script-binding stagehand/laughremove

local options = { on = "", library = "stagehand" }
require("mp.options").read_options(options, "stagehand")

-- In the order in which they run. A control is named by its place among the element's properties.
local FILTERS = {
    { name = "declick", key = "Alt+c", title = "Click repair", element = "declick" },
    { name = "laughremove", key = "Alt+l", title = "Laugh removal", element = "laughremove" },
    { name = "vocalcancel", key = "Alt+k", title = "Karaoke", element = "vocalcancel" },
    -- mode=mix method=dialogue sides-gain=0.4
    { name = "dialogue", key = "Alt+d", title = "Dialogue boost", element = "centercut", controls = "c0=3|c1=2|c3=0.4" },
}
local LABEL = "stagehand"

-- FFmpeg runs a mono plugin on each channel of any other layout, so nothing is ever downmixed.
local function form_for(layout)
    if layout == "stereo" then
        return "stereo"
    elseif layout == "5.1" or layout == "5.1(side)" then
        return "51"
    end
    return "mono"
end

local function graph_for(layout)
    local form, steps = form_for(layout), {}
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
    -- LADSPA's channels have no names, and mpv turns off a filter that leaves six of them so.
    if form == "51" then
        table.insert(steps, "channelmap=channel_layout=" .. layout)
    end
    return table.concat(steps, ",")
end

local applied = nil

local function apply(layout)
    if not layout then
        return
    end
    local graph = graph_for(layout)
    if graph == applied then
        return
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
    applied = graph
    return mp.set_property_native("af", filters) or false
end

for _, filter in ipairs(FILTERS) do
    filter.is_on = options.on:find(filter.name, 1, true) ~= nil
    mp.add_key_binding(filter.key, filter.name, function()
        filter.is_on = not filter.is_on
        if apply(mp.get_property("audio-params/channels")) == false then
            filter.is_on = false
            mp.osd_message("Stagehand's LADSPA library was not found: see the terminal", 4)
        else
            mp.osd_message(filter.title .. (filter.is_on and ": on" or ": off"))
        end
    end)
end
mp.observe_property("audio-params/channels", "string", function(_, layout)
    apply(layout)
end)

-- The channels are known only once some audio is on its way, so a file starts with what its first track says.
mp.add_hook("on_preloaded", 50, function()
    for _, track in ipairs(mp.get_property_native("track-list")) do
        if track.type == "audio" then
            apply(track["demux-channel-count"] == 2 and "stereo" or track["demux-channels"])
            return
        end
    end
end)
