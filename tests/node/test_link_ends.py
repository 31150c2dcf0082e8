"""The ends of a plug-in's link start afresh together, whatever becomes of their frames."""

from polyconsensus.node.drivers.plug_in.link_ends import LinkEnd, after_round, header

PATIENCE = 3


def test_an_old_word_of_giving_up_does_not_reset_one_end_of_a_link_that_works_again():
    ours, theirs = LinkEnd(1), LinkEnd(1)
    for round_number in range(1, 1 + PATIENCE):
        theirs = after_round(theirs, None, round_number, PATIENCE).end
    giving_up = header(theirs)
    losses = 0
    for round_number in range(4, 8):
        outcome = after_round(ours, header(theirs), round_number, PATIENCE)
        theirs = after_round(theirs, header(ours), round_number, PATIENCE).end
        ours = outcome.end
        losses += outcome.is_lost
    assert losses == 1 and ours.is_open and theirs.is_open

    late = after_round(ours, giving_up + b"old", 8, PATIENCE)
    assert not late.is_lost and late.end.is_open and late.payload == b""
