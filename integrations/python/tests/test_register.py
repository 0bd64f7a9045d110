import os
import subprocess
import sys
from importlib import resources

import pytest
from datafusion import SessionContext

import datafusion_hll
from support import rows


def run(script, **environment):
    """What a new interpreter prints. It must exit cleanly."""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_registering_again_changes_nothing(ctx):
    sql = "SELECT cardinality(approx_set(value)), cardinality([1, 2]) FROM range(7)"
    ctx.sql(f"CREATE VIEW planned AS {sql}")
    names = ctx.udfs(), ctx.udafs()
    datafusion_hll.register(ctx)
    assert (ctx.udfs(), ctx.udafs()) == names
    assert rows(ctx.sql(sql)) == rows(ctx.table("planned")) == [(7, 2)]


@pytest.mark.usefixtures("ctx")
def test_other_sessions_are_left_alone():
    assert "approx_set" not in SessionContext().udafs()


def test_only_a_session_is_taken():
    with pytest.raises(TypeError, match=r"expected a datafusion\.SessionContext, found type"):
        datafusion_hll.register(SessionContext)


def test_the_package_is_marked_as_typed():
    assert {"py.typed", "_native.pyi"} <= {
        f.name for f in resources.files(datafusion_hll).iterdir()
    }


OTHER_VERSION = """
import datafusion_hll

for attempt in [
    lambda: datafusion_hll.register(datafusion.SessionContext()),
    lambda: datafusion_hll.functions.approx_set(datafusion.col("x")),
]:
    try:
        attempt()
    except RuntimeError as error:
        print(error)

sketch = datafusion_hll.Sketch()
sketch.update(range(5))
print(sketch.count())
"""


def refusal(version):
    return (
        f"this datafusion-hll works with datafusion 55 only, but {version} is installed; "
        "run: pip install 'datafusion==55.*'"
    )


def test_an_older_datafusion_is_refused_but_sketches_work():
    folder = os.environ.get("HLL_OLDER_DATAFUSION")
    if folder is None:
        pytest.skip("HLL_OLDER_DATAFUSION names no folder with an older datafusion")
    script = f"import datafusion; print(datafusion.__version__){OTHER_VERSION}"
    version, *printed = run(script, PYTHONPATH=folder)
    assert printed == [refusal(version), refusal(version), "5"]


@pytest.mark.parametrize("version", ["56.0.0", "550.1.0"])
def test_a_newer_datafusion_is_refused(version):
    printed = run(f"import datafusion; datafusion.__version__ = '{version}'{OTHER_VERSION}")
    assert printed == [refusal(version), refusal(version), "5"]
