"""Reads logs of NMEA 0183 sentences.

A sentence's address, such as SDDPT, is its talker (SD, the instrument) and its type (DPT).
`sentences` parses them and `meaning` interprets them. `chooser` picks one address for each role,
`clock` times the sentences, and `source` yields the readings.
"""
