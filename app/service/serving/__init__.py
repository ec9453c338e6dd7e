"""Tables in memory. All of this runs on the event loop, and hands what blocks to the executors."""
