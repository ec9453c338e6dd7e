"""The HTTP layer. A request passes the `gateway`, then a handler in `routes`, which calls the service."""
