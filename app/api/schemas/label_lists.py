"""Lists of ids or groups. A JSON integer stands for its decimal text, and the schema keeps saying string."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema, SchemaValidator, core_schema


class _NotAllText(NamedTuple):
    sent: Any


@dataclass(frozen=True)
class IntegersAsText:
    """Annotates a list of strings. One that is valid as it stands never reaches Python item by item."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        texts = handler(source)
        validator = SchemaValidator(texts)

        def as_text(value: Any) -> Any:
            if type(value) is not _NotAllText:
                return value
            sent = value.sent
            if isinstance(sent, list):
                sent = [f"{item}" if type(item) is int else item for item in sent]
            return validator.validate_python(sent, strict=True)  # its errors are those of a plain list

        anything = core_schema.no_info_plain_validator_function(_NotAllText)
        either = core_schema.union_schema([texts, anything], mode="left_to_right")
        return core_schema.no_info_after_validator_function(as_text, either)

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return handler(schema["schema"]["choices"][0])
