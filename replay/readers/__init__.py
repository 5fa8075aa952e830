"""Turns logs, as vehicles write them, into survey events.

`log.Log` is the entry point. For each file:

1. `formats` chooses a `readings.Source`: one of `delimited`, `nmea`, `bags`, `autopilot` and
   `soundings`. `foreign` names the formats that are not read.
2. The source decodes the file, once, into readings in SI units, which `blocks` holds as arrays.
3. `pipeline` does the rest, in the same way for every format. It sorts the readings (`ordering`),
   drops outlying fixes (`screening`), projects them, derives velocities (`motion`), and cuts the
   track into `legs` of events.
4. `overview` sums the events up, and warns if they make no sense for a survey.
"""
