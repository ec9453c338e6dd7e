# For type checkers, which do not follow the alias.
from sccp.core import *  # noqa: F403
