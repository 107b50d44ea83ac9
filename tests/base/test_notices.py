import pickle
import warnings

from emgrid_geo.base.notices import Notice, Rank, digest
from emgrid_geo.base.record import recording, warn
from emgrid_geo.cli.held_warnings import holding_warnings, show_warnings


def recorded():
    with warnings.catch_warnings(record=True), recording() as record:
        warnings.simplefilter("always")
        warn("Left out 2 ways (7, 9).", Rank.HOUSEKEEPING)
        warn("Moved a depot.")
        warn("Left out 2 customers (4, 5).", Rank.DECISIVE, brief="Left out 2 customers.")
        warn("Moved a depot.")
        warn("Mended 1 outline.", Rank.HOUSEKEEPING)
        warn("There is a helipad. Give the zones with `geozones`.", Rank.DECISIVE)
    return record.warnings


def test_a_result_lists_what_changes_a_decision_first_and_keeps_every_id():
    assert [message.split(".")[0] for message in recorded()] == [
        "Left out 2 customers (4, 5)",
        "There is a helipad",
        "Moved a depot",
        "Left out 2 ways (7, 9)",
        "Mended 1 outline",
    ]


def test_a_printed_page_has_no_ids_no_code_and_one_line_of_housekeeping():
    assert digest(pickle.loads(pickle.dumps(recorded())), for_print=True) == [
        "Left out 2 customers.",
        "There is a helipad.",
        "Moved a depot.",
        "summary.json has 2 more notes on how the input was tidied.",
    ]


def test_a_warning_that_an_earlier_release_stored_is_never_taken_for_housekeeping():
    assert digest(["Plain text.", Notice("Urgent.", Rank.DECISIVE)]) == ["Urgent.", "Plain text."]


def test_the_command_shows_the_weightiest_first_and_everything_if_it_wrote_no_summary(capsys):
    for has_summary in (True, False):
        with holding_warnings():
            warn("Left out 2 ways (7, 9).", Rank.HOUSEKEEPING)
            warn("There is a helipad.", Rank.DECISIVE)
            if has_summary:
                show_warnings(has_summary=True)
        first, second = capsys.readouterr().err.splitlines()
        assert first == "Warning: There is a helipad." and ("(7, 9)" in second) != has_summary
