"""The bodies of requests and replies. Their descriptions and examples are the OpenAPI schema's."""
