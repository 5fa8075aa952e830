"""The commands of the nodes, and `plan`, which may talk to a vehicle too.

`--help` imports them all, on any system. So each imports its heavy and its POSIX-only modules only
when it runs, after `require_posix`.
"""
