"""The columns beside the prediction that decide an answer, as the commands see them.

They are listed in `flags` so that a predict of a few numbers need not load NumPy. A test holds the list
to `core.columns` and `files.roles`.
"""

from collections.abc import Collection
from typing import NamedTuple

from .failures import CommandError, Exit
from .flags import INPUT_KINDS, flag_of

Version = dict[str, object]
"""What the server says of one version of a calibrator."""


class Input(NamedTuple):
    """`role` is the word for one value. Roles of one `kind` come together or not at all."""

    role: str
    kind: str
    is_number: bool

    @property
    def field(self) -> str:
        return f"{self.role}s"

    @property
    def option(self) -> str:
        return f"{self.role}_column"

    @property
    def ignored_by(self) -> str:
        return f"ignore_{self.kind}"

    def is_in(self, version: Version) -> bool:
        return bool(version.get(f"has_{self.kind}s"))


INPUTS = tuple(Input(role, kind, is_number=role != "group") for role, kind in INPUT_KINDS.items())


def check_inputs(fields: Collection[str], version: Version, *cures: str) -> None:
    """The server would refuse these too, but in the words of JSON. A cure is a flag with {} for the role."""
    if not version["n_observations"]:
        return  # its first pairs settle which inputs it has
    for each in INPUTS:
        together = [other.role for other in INPUTS if other.kind == each.kind]
        flags = " or ".join(" and ".join(flag_of(cure.format(role)) for role in together) for cure in cures)
        if each.is_in(version) and each.field not in fields:
            detail = f"This calibrator has {each.kind}s, so each row needs one. Give {flags}."
            raise CommandError(Exit.REFUSED, f"{each.field}_required", detail)
        if each.field in fields and not each.is_in(version):
            detail = f"This calibrator has no {each.kind}s. Leave out {flags}."
            raise CommandError(Exit.REFUSED, f"{each.field}_unexpected", detail)
