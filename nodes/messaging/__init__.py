"""What every node shares: the config, topics and messages, sockets, and the loop it runs in."""
