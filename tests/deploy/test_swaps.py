"""The soak's round of every question, once, through a real server."""

import sys
from itertools import groupby
from operator import attrgetter

import pytest

from scripts.soak import EXPECTED_STATUSES, Session, every_question, serving


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="mappings are read from /proc")
def test_no_kind_of_question_keeps_a_replaced_file_mapped(towns, live, tmp_path):
    log = tmp_path / "log"
    with serving(live, log, collects=False) as (pid, connection):
        session, questions = Session(pid, connection, live, log), every_question(connection)
        for route, some in groupby(questions, attrgetter("route")):
            assert session.ask_and_swap(list(some), towns[session.swaps % 2].path) == 1, route

    assert session.statuses.keys() <= EXPECTED_STATUSES
    assert not session.unanswered
    sent = " ".join(f"{each.url} {each.body}" for each in questions)
    for kind in ("steps=true", "/table/v1", "/areas", "avoid_areas", "open_at", "facilities"):
        assert kind in sent
