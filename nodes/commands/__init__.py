"""The commands of the nodes.

`--help` imports them all, on any system. So each imports its heavy and its POSIX-only modules only
when it runs, after `require_posix`.
"""
