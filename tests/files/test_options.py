import re
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import ValidationError

from app.files import ReadOptions
from app.files.roles import ROLES

ROOT = Path(__file__).parents[2]


def test_values_arrive_as_form_text():
    options = ReadOptions(
        skip_bad_rows="on", header_row="3", decimal=",", delimiter="\\t", encoding="Windows-1251"
    )
    assert options == ReadOptions(
        skip_bad_rows=True, header_row=3, decimal="comma", delimiter="tab", encoding="cp1251"
    )
    assert ReadOptions(**dict.fromkeys(ReadOptions.model_fields, "")) == ReadOptions()


@pytest.mark.parametrize(
    "fields",
    [
        {"prediction": "a"},
        {"encoding": "zlib"},
        {"encoding": "a\0"},
        {"delimiter": "x"},
        {"header_row": 0},
        {"group_column": "a", "ignore_group": True},
        {"scale_column": "a", "ignore_scale": True},
    ],
)
def test_bad_options(fields):
    with pytest.raises(ValidationError):
        ReadOptions(**fields)


def test_every_option_name_and_code_is_documented():
    page = (ROOT / "docs/files.md").read_text(encoding="utf-8")
    codes = re.findall(r'Error\(\s*"(\w+)"', (ROOT / "app/files/refusals.py").read_text())
    names = [name for role in ROLES for name in role.usual + role.fallback]
    assert codes
    assert [word for word in (*ReadOptions.model_fields, *codes, *names) if f"`{word}`" not in page] == []
    assert all(field.description for field in ReadOptions.model_fields.values())


def test_importing_loads_no_reader():
    program = "import sys, app.files; print({'numpy', 'pyarrow', 'python_calamine'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).strip() == "set()"
