import re
from pathlib import Path

from conftest import finish


def test_the_examples_of_the_manual_run(hive):
    manual = (Path(__file__).parents[3] / "docs/python.md").read_text()
    output = finish(hive.python("".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL))))
    assert re.fullmatch(r"1.5 2.5 \S+\nb'stop'\n7\nb'stop'\n", output)
