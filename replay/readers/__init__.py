"""Turns logs, as vehicles write them, into survey events.

`log.Log` is the entry point. For each file, `formats` chooses a `source.Source`: one of
`delimited`, `nmea`, `bags`, `autopilot` and `soundings`. `foreign` names the formats that are not
read. The source gives readings, `online_wiener.sensors.front` makes events of them, and `overview`
sums those up.
"""
