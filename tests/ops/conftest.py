"""Fixtures of the tests of operations."""

import pytest

pytest.register_assert_rewrite("tests.ops.support", "tests.ops.writers")
