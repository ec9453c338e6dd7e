"""What every request passes on its way to a route: the connection, keys, the log and metrics."""
