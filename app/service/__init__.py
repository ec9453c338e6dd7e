"""The use cases, and the only code that joins the engine to the store.

`Service` is the asynchronous face. The work itself is plain blocking functions (`replace`, `revise`,
`ledger`, `queries`), which it runs on threads or in worker processes.
"""
