"""Starting nodes: one in this process, or all of a mission as supervised children."""
