import runpy
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def test_the_catalogue_is_current():
    script = runpy.run_path(str(DOCS / "make_catalogue.py"))
    advice = "Run python docs/make_catalogue.py"
    assert (DOCS / "catalogue.md").read_text(encoding="utf-8") == script["page"](), advice
    families = script["FAMILIES"].values()
    assert {path.stem for path in DOCS.glob("catalogue/*.png")} == {f.name for f in families}, (
        advice
    )
    assert all(f.about.formula and f.about.hazard_shapes for f in families)
