"""What a user can say about a file when its content does not settle how to read it."""

import codecs
import re
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
DECIMAL_MARKS = {"point": ".", "comma": ","}

# Python also has codecs that are no character set (zlib, punycode, unicode_escape).
_CHARACTER_SETS = re.compile(r"ascii|utf-(8|16|32)|cp\d|iso|mac-|koi8|gb|big5|euc_|shift_jis|tis-|johab")


class ReadOptions(BaseModel):
    """How to read a file. Every option is found from the content when it is left out.

    >>> ReadOptions.model_validate({"delimiter": ";", "skip_bad_rows": "true", "sheet": ""}).delimiter
    'semicolon'
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    prediction_column: str | None = Field(
        default=None,
        max_length=256,
        description="Header of the predictions. Default: a usual name such as `prediction` or `y_pred`.",
    )
    outcome_column: str | None = Field(
        default=None,
        max_length=256,
        description="Header of the outcomes. Default: a usual name such as `outcome`, `y_true` or `actual`.",
    )
    group_column: str | None = Field(
        default=None,
        max_length=256,
        description="Header of the group labels. Default: `group` or `groups`, if the file has one.",
    )
    scale_column: str | None = Field(
        default=None,
        max_length=256,
        description="Header of the scales. Default: `scale` or `scales`, if the file has one.",
    )
    ignore_group: bool = Field(
        default=False, description="Read no groups, even if a column is named `group`."
    )
    ignore_scale: bool = Field(
        default=False, description="Read no scales, even if a column is named `scale`."
    )
    skip_bad_rows: bool = Field(
        default=False,
        description="Leave out and count the rows with a missing or bad value, instead of refusing the file.",
    )
    decimal: Literal["point", "comma"] | None = Field(
        default=None,
        description="Decimal mark of numbers written as text: `point` (1,234.5) or `comma` (1.234,5).",
    )
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = Field(
        default=None, description="What separates the fields of a text file. Default: found from the header."
    )
    encoding: str | None = Field(
        default=None,
        max_length=40,
        description="Character set of a text file with no byte-order mark, such as `cp1251` or `shift_jis`.",
    )
    sheet: str | None = Field(
        default=None,
        max_length=256,
        description="Name of the sheet of a workbook. Default: the one visible sheet that has the columns.",
    )
    header_row: int | None = Field(
        default=None,
        ge=1,
        le=10_000,
        description="Line or sheet row of the header, from 1. Default: the first that names the columns.",
    )

    @field_validator("*", mode="before")
    @classmethod
    def _from_form(cls, value: Any, info: ValidationInfo) -> Any:
        """A form sends an untouched field as empty text, and people type a mark rather than its name."""
        if not isinstance(value, str) or info.field_name is None:
            return value
        if value == "":
            return cls.model_fields[info.field_name].default
        marks = {"decimal": DECIMAL_MARKS, "delimiter": DELIMITERS}.get(info.field_name)
        if marks is None:
            return value
        return {mark: name for name, mark in marks.items()}.get(value.replace("\\t", "\t"), value.lower())

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        if value is None:
            return None
        try:
            name = codecs.lookup(value).name
        except (LookupError, ValueError):
            name = ""
        if not _CHARACTER_SETS.match(name):
            raise ValueError("not a known character set; use a name such as utf-8, cp1252 or shift_jis")
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.ignore_group and self.group_column is not None:
            raise ValueError("give group_column or ignore_group, not both")
        if self.ignore_scale and self.scale_column is not None:
            raise ValueError("give scale_column or ignore_scale, not both")
        return self
