"""How good the intervals are on real data, beside other libraries. It writes docs/quality.md."""
