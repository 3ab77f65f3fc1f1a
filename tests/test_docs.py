"""The manual's examples run, its links lead somewhere, and it names every config key."""

import re
from pathlib import Path

import pytest
from typer.main import get_command

import gaspath
from gaspath.cli import build_app
from gaspath.config import Config

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


# test_walkthroughs.py runs the others.
REFERENCE = [page for page in PAGES[1:] if not page.name.startswith("walkthrough")]


@pytest.mark.parametrize("page", list(filter(blocks, REFERENCE)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__example__"}
    for number, block in enumerate(blocks(page), 1):
        exec(compile(block, f"{page.name}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_config_key_and_public_name_is_in_the_manual():
    words = set(re.findall(r"\w+", " ".join(page.read_text("utf-8") for page in PAGES)))
    tables = Config.model_json_schema()["$defs"].values()
    keys = {key for table in tables for key in table.get("properties", {})}
    public = {name for name in gaspath.__all__ if getattr(gaspath, name)}
    assert (keys | public | set(gaspath.design.__all__)) - words - {"__version__"} == set()


def test_the_manual_names_every_command_and_uses_no_option_that_is_not_there():
    manual = "\n".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", " ")
    commands = get_command(build_app()).commands
    assert [name for name in commands if f"gaspath {name}" not in manual] == []
    for name, rest in re.findall(r"(?:^|`)gaspath ([a-z-]+)( [^`#\n]*--[^`#\n]*)", manual, re.M):
        options = {option for each in commands[name].params for option in each.opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= options, name + rest
