"""Decodes NMEA 0183 sentences into readings.

A sentence's address, such as SDDPT, is its talker (SD, the instrument) and its type (DPT).
`sentences` parses them and `meaning` interprets them. `chooser` picks one address for each role,
`clock` times the sentences, and `decoder` gives the readings. `live` gives them as a link's
bytes come.
"""

import re

SENTENCE = re.compile(
    r"(?P<body>(?P<address>\$P[A-Z0-9]{3,9}|[$!][A-Z0-9]{2}[A-Z][A-Z0-9]{2}),[^$!*\\\n]*)"
    r"(?P<checksum>\*[0-9A-Fa-f]{2})?"
)
"""Matches a sentence anywhere in a line. Its address is a talker and a type, as in $SDDPT or
!AIVDM, or is proprietary, as in $PGRME."""
