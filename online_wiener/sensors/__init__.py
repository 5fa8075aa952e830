"""From bytes or messages to readings, with no file and no socket, and the front end after that."""
