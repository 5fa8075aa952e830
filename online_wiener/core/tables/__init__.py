"""Tables in text files, as people and loggers write them: layout, names, numbers and times."""
