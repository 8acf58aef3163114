"""The lengths that a backtracking search tries."""

from newtonmodel.core.backtracking import backtrack


def test_the_first_accepted_length_ends_the_search_even_if_its_result_is_zero():
    assert backtrack(lambda length: length - 0.25 if length < 0.3 else None, 1.0) == 0


def test_lengths_are_halved_down_to_the_shortest():
    tried = []
    assert backtrack(tried.append, 2.0, shortest=0.25) is None
    assert tried == [2, 1, 0.5, 0.25]


def test_another_rule_chooses_the_lengths_and_may_give_up():
    tried = []
    assert backtrack(tried.append, 3.0, shorten=lambda length: length - 1) is None
    assert tried == [3, 2, 1]
