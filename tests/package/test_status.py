from sweep_engine.status import HINTS, NAMES, Status


def test_a_number_finds_its_name_and_each_failure_has_a_hint():
    shown = [status for status in Status if status >= 0]
    assert [NAMES[status] for status in shown] == [status.name.lower() for status in shown]
    assert set(HINTS) == set(NAMES) - {"ok"}
