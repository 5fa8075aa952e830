"""Decodes ROS messages, from a bag or from a socket, into readings.

`meaning` says what one message holds, and `decoder` applies that to the chosen topics.
`transforms` makes poses of /tf.
"""
