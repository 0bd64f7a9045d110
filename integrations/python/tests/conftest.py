import pytest
from datafusion import SessionConfig, SessionContext

import datafusion_hll
from support import ROOT


@pytest.fixture
def ctx():
    """A session with the plugin, whose aggregations have partial and final stages."""
    session = SessionContext(SessionConfig().with_target_partitions(3))
    datafusion_hll.register(session)
    return session


@pytest.fixture
def flights(ctx):
    ctx.register_parquet("flights", ROOT / "data/flights.parquet")
    return ctx.table("flights")
