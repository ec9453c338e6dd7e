"""Tasks on the event loop that outlive a request: committing the stream, refitting and polling."""
